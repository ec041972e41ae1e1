"""Equations whose solutions are known in closed form, on any number of samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.special import erf, erfc, j0, jn_zeros

import pl_qite as pq

J = jn_zeros(0, 1)[0]


class Case(NamedTuple):
    """With no ``t_end``, a steady state. ``exact`` takes the time and the coordinates."""

    H: Callable
    exact: Callable
    t_end: float | None = None
    source: object = None
    initial: object = None
    varies: bool = False  # whether H, the source or a wall does, in time
    sizes: tuple[int, ...] = (8, 16, 50, 128)

    def solved(self, samples, **options):
        H = self.H(samples)
        if self.t_end is None:
            return pq.steady_state(H, source=self.source, **options)
        start = (lambda *x: self.exact(0.0, *x)) if self.initial is None else self.initial
        return pq.solve(H, start, self.t_end, source=self.source, **options)

    def true_error(self, solution):
        """At the last saved time."""
        ours = solution.values[-1]
        exact = self.exact(solution.times[-1], *np.meshgrid(*solution.coordinates, indexing="ij"))
        inside = np.isfinite(ours)
        return np.linalg.norm((ours - exact)[inside]) / np.linalg.norm(np.array(exact)[inside])


def line(samples, boundary="zero", length=1.0, **more):
    return pq.Grid(pq.Axis(samples=samples, length=length, boundary=boundary, **more))


def heat(boundary="zero", axes=1, **more):
    return lambda n: -pq.laplacian(pq.Grid(*line(n, boundary, **more).axes * axes))


def spreading(t, x, width=0.05, speed=0.0, kappa=1.0, centre=0.5):
    variance = width**2 + 2 * kappa * t
    return width / sqrt(variance) * exp(-((x - centre - speed * t) ** 2) / (2 * variance))


def packet(t, x):
    return exp((-((x + 2) ** 2) / 2 + 2j * (x + 2) - 2j * t) / (1 + 1j * t)) / sqrt(1 + 1j * t)


def call_price(t, s):
    d = (np.log(np.maximum(s, 1e-9) / 50) + 0.085 * t) / (0.3 * sqrt(t))
    below = [(1 + erf(z / sqrt(2))) / 2 for z in (d, d - 0.3 * sqrt(t))]
    return s * below[0] - 50 * exp(-0.04 * t) * below[1]


def black_scholes(n):
    grid = line(n, "linear", 150.0)
    S = pq.multiply(grid, lambda s: s)
    return 0.04 - 0.045 * S @ S @ pq.derivative(grid, 2) - 0.04 * S @ pq.derivative(grid, 1)


def disc(n):
    box = line(n, length=2.2, start=-1.1).axes * 2
    return -pq.laplacian(pq.Grid(*box, inside=lambda x, y: x**2 + y**2 < 1))


def polar(n):
    rim = pq.Dirichlet(lambda t, a: cos(3 * a))
    radius = pq.Axis(samples=n, length=1.0, boundary=rim, geometry="cylindrical")
    angle = pq.Axis(samples=2 * n, length=2 * pi, boundary="periodic", geometry="angle")
    return -pq.laplacian(pq.Grid(radius, angle))


def chain(n):
    L = pq.laplacian(line(n))
    return pq.system([[5 - L, 0], [-5, -L]])


PLATES = (6, 12, 32)
CASES = {
    "one mode": Case(heat(), lambda t, x: exp(-(pi**2) * t) * sin(pi * x), 0.5),
    "third mode": Case(heat(), lambda t, x: exp(-9 * pi**2 * t) * sin(3 * pi * x), 0.03),
    "insulated": Case(heat("insulated"), lambda t, x: exp(-4 * pi**2 * t) * cos(2 * pi * x), 0.05),
    "ring": Case(heat("periodic"), lambda t, x: exp(-16 * pi**2 * t) * sin(4 * pi * x), 0.01),
    "mixed walls": Case(
        heat(("zero", "insulated")),
        lambda t, x: exp(-2.25 * pi**2 * t) * sin(1.5 * pi * x),
        0.1,
    ),
    "hot spot": Case(heat(), spreading, 0.002),
    "quench": Case(
        heat(), lambda t, x: erf(x / sqrt(4 * t)) * erf((1 - x) / sqrt(4 * t)), 0.004, initial=1.0
    ),
    "step": Case(
        heat("insulated"),
        lambda t, x: erfc((x - 0.43) / sqrt(4 * t)) / 2,
        0.004,
        initial=lambda x: 1.0 * (x < 0.43),
    ),
    "hot wall": Case(
        heat((pq.Dirichlet(1.0), "zero")), lambda t, x: erfc(x / sqrt(4 * t)), 0.01, initial=0.0
    ),
    "seasons": Case(
        heat((pq.Dirichlet(lambda t: cos(200 * t)), "zero")),
        lambda t, x: exp(-10 * x) * cos(200 * t - 10 * x),
        0.03,
        varies=True,
    ),
    "stretched": Case(
        heat(stretch=lambda s: (s + s * s) / 2),
        lambda t, x: exp(-4 * pi**2 * t) * sin(2 * pi * x),
        0.05,
    ),
    "sphere": Case(heat(geometry="spherical"), lambda t, r: exp(-(pi**2) * t) * np.sinc(r), 0.3),
    "cylinder": Case(heat(geometry="cylindrical"), lambda t, r: exp(-(J**2) * t) * j0(J * r), 1.0),
    "driven": Case(
        heat(),
        lambda t, x: t * sin(3 * pi * x),
        0.2,
        lambda t, x: (1 + 9 * pi**2 * t) * sin(3 * pi * x),
        varies=True,
    ),
    "warming conductor": Case(
        lambda n: lambda t: -(1 + 20 * t) * pq.laplacian(line(n)),
        lambda t, x: exp(-4 * pi**2 * (t + 10 * t**2)) * sin(2 * pi * x),
        0.05,
        varies=True,
    ),
    "drift": Case(
        lambda n: -pq.transport(line(n), 1.0, 0.01),
        lambda t, x: spreading(t, x, 0.07, 1.0, 0.01, 0.35),
        0.2,
    ),
    "upwind": Case(
        lambda n: -pq.transport(line(n, "periodic"), 1.0), lambda t, x: sin(2 * pi * (x - t)), 0.2
    ),
    "upwind front": Case(
        lambda n: -pq.transport(line(n, (pq.Dirichlet(1.0), "linear")), 1.0, 1e-3),
        lambda t, x: erfc((x - 0.3 - t) / sqrt(4e-3 * (t + 0.2))) / 2,
        0.3,
    ),
    "central drift": Case(
        lambda n: pq.derivative(line(n, "periodic"), 1), lambda t, x: sin(2 * pi * (x - t)), 1.0
    ),
    "wave packet": Case(
        lambda n: -0.5j * pq.laplacian(line(n, "periodic", 20.0, start=-10.0)),
        packet,
        1.0,
        sizes=(50, 128, 400),
    ),
    "string": Case(
        lambda n: pq.wave(-pq.laplacian(line(n))),
        lambda t, x: np.multiply.outer(
            [cos(2 * pi * t), -2 * pi * sin(2 * pi * t)], sin(2 * pi * x)
        ),
        1.125,
        initial=[lambda x: sin(2 * pi * x), 0.0],
    ),
    "decay chain": Case(
        chain,
        lambda t, x: np.multiply.outer(
            [exp(-5 * t), 1 - exp(-5 * t)], exp(-4 * pi**2 * t) * sin(2 * pi * x)
        ),
        0.1,
        initial=[lambda x: sin(2 * pi * x), 0.0],
    ),
    "beam": Case(
        lambda n: pq.derivative(line(n), 4), lambda t, x: exp(-(pi**4) * t) * sin(pi * x), 0.03
    ),
    "trap": Case(
        lambda n: -pq.transport(line(n, "reflecting", 10.0, start=-5.0), lambda x: -x, 1.0),
        lambda t, x: exp(-((x - exp(-t)) ** 2) / 2),
        0.5,
    ),
    "option": Case(black_scholes, call_price, 1.0, initial=lambda s: np.maximum(s - 50, 0)),
    "Poisson": Case(
        heat(), lambda t, x: sin(3 * pi * x), source=lambda x: 9 * pi**2 * sin(3 * pi * x)
    ),
    "heated strip": Case(
        heat(),
        lambda t, x: (
            0.1 * x * 0.55 - (np.maximum(x - 0.4, 0) ** 2 - np.maximum(x - 0.5, 0) ** 2) / 2
        ),
        source=lambda x: 1.0 * (abs(x - 0.45) < 0.05),
    ),
    "fin": Case(
        lambda n: 400 - pq.laplacian(line(n, (pq.Dirichlet(1.0), "insulated"))),
        lambda t, x: np.cosh(20 * (1 - x)) / np.cosh(20),
    ),
    "graded": Case(
        lambda n: -pq.diffusion(line(n), lambda x: exp(3 * x)),
        lambda t, x: sin(2 * pi * x),
        source=lambda x: 2 * pi * exp(3 * x) * (2 * pi * sin(2 * pi * x) - 3 * cos(2 * pi * x)),
    ),
    "plate": Case(
        heat(axes=2),
        lambda t, x, y: exp(-5 * pi**2 * t) * sin(pi * x) * sin(2 * pi * y),
        0.05,
        sizes=PLATES,
    ),
    "spot on a plate": Case(
        heat(axes=2), lambda t, x, y: spreading(t, x, 0.08) * spreading(t, y), 0.002, sizes=PLATES
    ),
    "disc": Case(
        disc, lambda t, x, y: exp(-(J**2) * t) * j0(J * np.hypot(x, y)), 0.5, sizes=PLATES
    ),
    "polar disc": Case(polar, lambda t, r, a: r**3 * cos(3 * a), sizes=(4, 8, 16)),
    "cube": Case(
        heat(axes=3),
        lambda t, x, y, z: exp(-3 * pi**2 * t) * sin(pi * x) * sin(pi * y) * sin(pi * z),
        0.1,
        sizes=(4, 8, 16),
    ),
}
