"""e^(−HΔt) on vectors, by the cheapest exact route that H allows."""

import functools
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import eigsh

from pl_qite.arrays import EPSILON, Array, along_axis, step_key
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.krylov import Krylov, scaled_expm

_DENSE_WHOLE = 2**10  # the largest matrix worth making dense
_DENSE_AXIS = 2**12  # the same for one axis of several, where it saves far more


def propagator(operator: AxisSum) -> "Propagator":
    """The propagator that suits an operator."""
    factors = operator.factors()
    largest = max(factor.shape[0] for factor in factors)
    if largest > (_DENSE_WHOLE if len(factors) == 1 else _DENSE_AXIS):
        return Propagator(operator)
    return (_Spectral if operator.hermitian else _Dense)(operator, factors)


class Propagator:
    """Evolves flat fields under df/dt = −Hf. This one suits any H; its subclasses are faster."""

    def __init__(self, operator: AxisSum) -> None:
        self._operator = operator
        self._krylov = Krylov(operator)

    def evolve(self, rows: Array, dt: float) -> tuple[Array, Array]:
        """``(u, s)`` with e^(−HΔt)·rows[k] = u[k]·exp(s[k]), so that nothing underflows."""
        results, log_scales = zip(*(self._krylov.evolve(row, dt) for row in rows), strict=True)
        return np.array(results), np.array(log_scales)

    def respond(self, start: Array, polynomial: Array, dt: float) -> Array:
        """The field after Δt under the source ``Σ_k polynomial[k]·(t/Δt)**k``."""
        return self._krylov.respond(start, polynomial, dt)

    def ground_part(self, vector: Array) -> Array:
        """The vector's projection on the ground state of a Hermitian H."""
        matrix = self._operator.matrix()
        start = np.random.default_rng(0).random(vector.size)
        if self._krylov.factorisable:
            radii = abs(matrix).sum(axis=1) - abs(matrix.diagonal())
            below = (matrix.diagonal().real - radii).min() - 1e-12 * self._operator.bound
            ground = eigsh(matrix, k=1, sigma=below, v0=start)[1][:, 0]
        else:
            ground = eigsh(matrix, k=1, which="SA", v0=start)[1][:, 0]
        return ground * np.vdot(ground, vector)


class _Factored(Propagator):
    """H is a Kronecker sum of matrices small enough to be dense."""

    def __init__(self, operator: AxisSum, factors: list[sparse.csr_array]) -> None:
        super().__init__(operator)
        self._factors = factors
        self._shape = tuple(factor.shape[0] for factor in factors)
        self._cached: dict[float, Any] = {}

    def _transform(self, matrices: list[Array], rows: Array) -> Array:
        for axis, matrix in enumerate(matrices):
            rows = along_axis(matrix, axis, self._shape, rows)
        return rows


class _Dense(_Factored):
    """Each axis is exponentiated by scaling and squaring."""

    def evolve(self, rows: Array, dt: float) -> tuple[Array, Array]:
        key = step_key(dt)
        if key not in self._cached:
            self._cached = {key: [scaled_expm(-dt * factor.toarray()) for factor in self._factors]}
        matrices, log_scales = zip(*self._cached[key], strict=True)
        result = self._transform(list(matrices), rows)
        if (np.abs(result).max(axis=1) < 1e-100 * np.abs(rows).max(axis=1)).any():
            return super().evolve(rows, dt)  # a row has no part in the modes that survive
        return result, np.full(len(rows), sum(log_scales))


class _Spectral(_Factored):
    """H is Hermitian, and each axis is diagonalised once for every Δt."""

    def __init__(self, operator: AxisSum, factors: list[sparse.csr_array]) -> None:
        super().__init__(operator, factors)
        rates, modes = zip(*map(_diagonalise, factors), strict=True)
        self._rates = functools.reduce(np.add.outer, rates).ravel()
        self._slowest = float(self._rates.min())
        self._from_modes = list(modes)
        self._to_modes = [matrix.conj().T for matrix in modes]

    def evolve(self, rows: Array, dt: float) -> tuple[Array, Array]:
        if dt not in self._cached:
            self._cached = {dt: np.exp((self._slowest - self._rates) * dt)}
        weights, decay = self._transform(self._to_modes, rows), self._cached[dt]
        slowest = np.full(len(rows), self._slowest)
        if self._operator.bound * dt > 100 and not weights.all():
            # Measure each row against the slowest mode it has, or it could vanish whole.
            slowest = np.where(weights != 0, self._rates, self._rates.max()).min(axis=1)
            decay = np.exp(np.minimum(slowest[:, None] - self._rates, 0) * dt)
        return self._transform(self._from_modes, weights * decay), slowest * -dt

    def respond(self, start: Array, polynomial: Array, dt: float) -> Array:
        weights = self._transform(self._to_modes, np.vstack([start, polynomial]))
        exponents = self._rates * dt
        driven = (weights[1:] * _moments(exponents, len(polynomial))).sum(axis=0)
        return self._transform(self._from_modes, weights[0] * np.exp(-exponents) + dt * driven)

    def ground_part(self, vector: Array) -> Array:
        lowest = self._rates <= self._slowest + 64 * EPSILON * self._operator.bound
        return self._transform(self._from_modes, self._transform(self._to_modes, vector) * lowest)


def _diagonalise(matrix: sparse.csr_array) -> tuple[Array, Array]:
    entries = matrix.tocoo()
    if matrix.dtype.kind == "f" and (abs(entries.row - entries.col) <= 1).all():
        return scipy.linalg.eigh_tridiagonal(matrix.diagonal(), matrix.diagonal(1))
    return np.linalg.eigh(matrix.toarray())


def _moments(z: Array, count: int) -> Array:
    """∫₀¹ e^(−z(1−τ)) τᵏ dτ for k below ``count``, one row for each k."""
    moments = np.empty((count, z.size))
    # Integration by parts is stable only for |z| > k; quadrature is exact to rounding below that.
    small = np.abs(z) <= count
    nodes, weights = _gauss_rule()
    powers = weights * nodes ** np.arange(count)[:, None]
    moments[:, small] = powers @ np.exp(np.outer(nodes - 1, z[small]))
    large = z[~small]
    moments[0, ~small] = moment = -np.expm1(-large) / large
    for k in range(1, count):
        moments[k, ~small] = moment = (1 - k * moment) / large
    return moments


@functools.cache
def _gauss_rule() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(20)
    return (nodes + 1) / 2, weights / 2
