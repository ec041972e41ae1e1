import numpy as np
import pytest
import scipy.fft
from scipy.integrate import solve_ivp

import pl_qite as pq
from pl_qite.classical.pade import PadeSteps
from pl_qite.propagators.vectors import Propagator
from tests.experiments import dense_solution, heat, rod, worst_error


def plate(*qubits):
    return pq.Grid(*(pq.Axis(count, length=1.0) for count in qubits))


OPERATORS = {
    "rod": lambda: -pq.laplacian(rod(5, "insulated")),
    "plate": lambda: -pq.laplacian(plate(3, 2)),
    "drift": lambda: 3 * pq.derivative(plate(3, 3), 1, 1) - pq.laplacian(plate(3, 3)),
    "coupled": lambda: -pq.diffusion(plate(3, 3), lambda x, y: 1 + x * y),
    "waves": lambda: -1j * pq.laplacian(rod(4)),
}


def by_the_solver(H, initial, times, **options):
    return pq.solve(
        H, initial, times[-1], times=times, method=pq.StaircaseQITE(tolerance=0), **options
    ).values


@pytest.fixture(params=["dense", "series", "implicit", "solver", "solver's Krylov"])
def solution(request, monkeypatch):
    """Small grids can be held against dense expm, so they are sent down the large grids' routes."""
    if request.param not in ("dense", "solver"):
        for limit in (
            "propagators.vectors._DENSE_WHOLE",
            "propagators.vectors._DENSE_AXIS",
            "classical.reference._DENSE",
            "classical.reference._TRIDIAGONAL",
        ):
            monkeypatch.setattr(f"pl_qite.{limit}", 0)
        monkeypatch.setattr(PadeSteps, "pays", lambda *_: request.param == "implicit")
    return by_the_solver if "solver" in request.param else pq.reference


@pytest.mark.parametrize("name", OPERATORS)
def test_it_is_dense_expm(name, solution, rng):
    H, times = OPERATORS[name](), [0, 1e-3, 0.05, 0.4]
    initial = rng.normal(size=H.grid.shape)
    assert worst_error(solution(H, initial, times), dense_solution(H, initial, times)) < 1e-9


@pytest.mark.parametrize("name", OPERATORS)
def test_with_a_source_it_is_scipys_integrator(name, solution, rng):
    H, times = OPERATORS[name](), [0.02, 0.1]
    initial, shape = rng.normal(size=(2, H.grid.size))
    matrix = H.matrix()
    expected = solve_ivp(
        lambda t, f: np.cos(90 * t) * shape - matrix @ f,
        (0, 0.1),
        initial.astype(matrix.dtype),
        "DOP853",
        times,
        rtol=1e-11,
        atol=1e-13,
    ).y.T
    values = solution(H, initial, times, source=lambda t, *x: np.cos(90 * t) * shape)
    assert worst_error(values.reshape(2, -1), expected) < 1e-8


@pytest.mark.parametrize("qubits", [10, 13])
def test_a_stiff_rod_is_the_discrete_sine_series(qubits, rng):
    grid, size = rod(qubits), 2**qubits
    initial = rng.random(size)
    rates = (2 * (size + 1) * np.sin(np.pi * np.arange(1, size + 1) / (2 * size + 2))) ** 2
    exact = scipy.fft.idst(scipy.fft.dst(initial, 1) * np.exp(-0.1 * rates), 1)
    assert worst_error(pq.reference(-pq.laplacian(grid), initial, [0.1]), [exact]) < 1e-7


def test_it_notices_a_broken_solver(monkeypatch):
    for kind in (Propagator, *Propagator.__subclasses__()):
        evolve = kind.evolve
        monkeypatch.setattr(
            kind, "evolve", lambda p, rows, dt, *rest, f=evolve: f(p, rows, 2 * dt, *rest)
        )
    H = heat((6, "zero"))
    run = pq.solve(H, 1, 1)
    assert pq.compare(run, pq.reference(H, 1, run.times)).fidelity.min() < 0.999
