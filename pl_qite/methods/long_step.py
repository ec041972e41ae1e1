"""The long step that ``VariationalQITE`` and ``PoolQITE`` share.

Let V be the directions in which a state ψ can move, and put ψ itself first among them. With

    S = Re⟨V|V⟩,    A = Re⟨V|H|V⟩,    E = A₀₀,

the first column of A − E·S is b, and the rest is T. Whitened with S, it is a small matrix K, and
the step is e^(−KΔt). That is stable for any Δt, but holds only while the angles move little.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_qite.support.arrays import Array, length, unit

_LEAST_SHIFT = 1e-12  # under which S is singular to rounding
_LEAST_EIGENVALUE = 0.1  # of the filter's width; a direction under it is as good as frozen
_SIGMAS = 3  # under zero, past which an eigenvalue of T is truly negative
_BISECTIONS = 3
_MOST_HALVINGS = 200


class Subspace(NamedTuple):
    """What was measured of a state and its directions."""

    S: Array
    A: Array
    squared_speed: float  # ‖(H − ⟨H⟩)ψ‖²

    @property
    def energy(self) -> float:
        return float(self.A[0, 0])

    @property
    def excess(self) -> Array:
        """A − E·S."""
        return self.A - self.energy * self.S

    def combined(self, weights: Array) -> "Subspace":
        """The same for other directions, each of which is a column of weights on these."""
        weights = scipy.linalg.block_diag(1.0, weights)
        return self._replace(S=weights.T @ self.S @ weights, A=weights.T @ self.A @ weights)

    def residual(self, velocity: Array) -> float:
        """‖(H − ⟨H⟩)ψ + V·velocity‖: how fast the state strays from where it should go."""
        S, b = self.S[1:, 1:], self.A[1:, 0]
        return math.sqrt(max(self.squared_speed + 2 * velocity @ b + velocity @ S @ velocity, 0))

    def least_residual(self, smoothing: "Smoothing") -> float:
        """The same for the best velocity."""
        w, U = np.linalg.eigh(self.S[1:, 1:])
        return self.residual(-U @ (self.A[1:, 0] @ U / smoothing.lifted(w)))


class Smoothing(NamedTuple):
    """What keeps a step from following rounding or noise.

    Without noise, S's eigenvalues w are taken as w + r. With it, they are taken as (w² + r²)/w.
    """

    r: float
    noise: float = 0.0  # one sigma of an entry of A
    friction: float = 0.0  # added to T

    def lifted(self, w: Array) -> Array:
        if not self.noise:
            return abs(w) + max(self.r, _LEAST_SHIFT)
        w = np.maximum(w, _LEAST_EIGENVALUE * self.r + _LEAST_SHIFT)
        return w + self.r**2 / w

    def damped(self, T: Array) -> Array:
        """T with friction, and with each eigenvalue that is mere noise made positive."""
        T = T + self.friction * np.eye(len(T))
        if not self.noise:
            return T
        t, U = np.linalg.eigh((T + T.T) / 2)
        sigma = self.noise * math.sqrt(len(T))
        return T + (U * np.where(t > -_SIGMAS * sigma, np.hypot(t, sigma) - t, 0)) @ U.T


class LongStep:
    """The evolution within a subspace.

    Args:
        subspace: S and A.
        smoothing: the regularisation.
        lead: the angles by which the measured state lies ahead of the step's start. Measuring
            halfway along a step makes it of second order.
    """

    def __init__(self, subspace: Subspace, smoothing: Smoothing, lead: Array | None = None) -> None:
        self.subspace, self.smoothing = subspace, smoothing
        w, U = np.linalg.eigh(subspace.S[1:, 1:])
        roots, excess = np.sqrt(smoothing.lifted(w)), subspace.excess
        excess[1:, 1:] = smoothing.damped(excess[1:, 1:])
        self._lead = np.zeros(len(w)) if lead is None else lead
        self._whitening = scipy.linalg.block_diag(1.0, U / roots)
        self._start = np.append(1.0, -roots * (self._lead @ U))
        self._K = K = self._whitening.T @ excess @ self._whitening
        lowest, self._exponential = _exponential(K, self._start)
        self._rate = subspace.energy + lowest
        self._speed = length(self._whitening @ K @ self._start)

    def angles(self, dt: float) -> Array:
        """How far the state moves along each direction."""
        c = self._exponential(dt)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self._whitening @ c)[1:] / c[0] + self._lead

    def log_factor(self, dt: float) -> float:
        """The logarithm of the factor by which its length changes."""
        return -self._rate * dt + math.log(length(self._exponential(dt)) / length(self._start))

    def error(self, dt: float) -> float:
        """Its residual, and an allowance for the curvature of a circuit's path."""
        angles = self.angles(dt)
        bending = length(angles) * length(angles - 2 * self._lead) / 2 + length(angles) ** 3
        return dt * self.subspace.residual(angles / dt) + bending

    def fall(self, dt: float) -> float:
        """How far its energy falls."""
        before, after = unit(self._start), unit(self._exponential(dt))
        return float(before @ self._K @ before - after @ self._K @ after)

    def longest(self, span: float, limit: float, *, since: float = 0.0) -> float:
        """About the longest time within a span in which the angles move by at most ``limit``."""
        before = self.angles(since)

        def allowed(dt: float) -> bool:
            return bool(np.linalg.norm(self.angles(since + dt) - before) <= limit)

        # The search starts short, since a wave can come back to where it began.
        dt = min(span, limit / self._speed) if self._speed else span
        for _ in range(_MOST_HALVINGS):
            if allowed(dt):
                break
            dt /= 2
        while dt < span and allowed(min(2 * dt, span)):
            dt = min(2 * dt, span)
        for bisection in range(1, _BISECTIONS + 1):
            longer = dt * 2 ** (0.5**bisection)
            dt = longer if longer < span and allowed(longer) else dt
        return dt


def evenly(span: float, longest: float) -> float:
    """The longest step that divides a span evenly, so that no sliver is left at its end."""
    return span / math.ceil(span / longest - 1e-9) if longest < span else span


def _exponential(K: Array, start: Array) -> tuple[float, Callable[[float], Array]]:
    """The least real part λ of K's eigenvalues; and e^((λ − K)t)·start, which cannot overflow."""
    if np.allclose(K, K.T, rtol=0, atol=1e-9 * abs(K).max()):
        rates, modes = np.linalg.eigh((K + K.T) / 2)
        parts = start @ modes
        # A mode that the start has no part in must not set the scale.
        lowest = float(rates[parts != 0].min())
        return lowest, lambda t: modes @ (np.exp(np.minimum(lowest - rates, 0) * t) * parts)
    lowest = float(np.linalg.eigvals(K).real.min())
    shifted = lowest * np.eye(len(K)) - K
    return lowest, lambda t: scipy.linalg.expm(shifted * t) @ start
