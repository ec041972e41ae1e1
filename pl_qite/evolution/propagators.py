"""e^(−HΔt) on vectors, by the cheapest exact route that H allows."""

import functools
from collections.abc import Iterable

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import eigsh

from pl_qite.evolution.krylov import FULL, Krylov, scaled_expm
from pl_qite.pde.axis_sum import AxisSum, conserves, radii
from pl_qite.support.arrays import EPSILON, Array, along_axis, inner, step_key

_DENSE_WHOLE = 2**10  # the largest matrix worth making dense
_DENSE_AXIS = 2**12  # the same for one axis of several, where it saves far more
_FADED = 1e-30  # far below what rounding leaves in every mode

AxisMap = tuple[int, Array]  # an axis, and a matrix to apply along it


def propagator(operator: AxisSum) -> "Propagator":
    """The propagator that suits an operator."""
    factors = operator.factors()
    largest = max(factor.shape[0] for factor in factors)
    if largest > (_DENSE_WHOLE if len(factors) == 1 else _DENSE_AXIS):
        return Propagator(operator)
    return (_Spectral if operator.hermitian else _Factored)(operator, factors)


class Propagator:
    """Evolves flat fields under df/dt = −Hf. This one suits any H; its subclasses are faster."""

    def __init__(self, operator: AxisSum) -> None:
        self._operator = operator
        self._krylov = Krylov(operator)

    def evolve(self, rows: Array, dt: float, precision: float = FULL) -> tuple[Array, Array]:
        """``(u, s)`` with e^(−HΔt)·rows[k] = u[k]·exp(s[k]), so that nothing underflows."""
        evolved = (self._krylov.evolve(row, dt, precision) for row in rows)
        results, log_scales = zip(*evolved, strict=True)
        return np.array(results), np.array(log_scales)

    def respond(self, start: Array, polynomial: Array, dt: float) -> Array:
        """The field after Δt under the source ``Σ_k polynomial[k]·(t/Δt)**k``."""
        return self._krylov.respond(start, polynomial, dt)

    def ground_part(self, vector: Array) -> Array:
        """The vector's projection on the ground state of a Hermitian H."""
        matrix = self._operator.matrix()
        start = np.random.default_rng(0).random(vector.size)
        if self._krylov.factorisable:
            below = (matrix.diagonal().real - radii(matrix)).min() - 1e-12 * self._operator.bound
            ground = eigsh(matrix, k=1, sigma=below, v0=start)[1][:, 0]
        else:
            ground = eigsh(matrix, k=1, which="SA", v0=start)[1][:, 0]
        return ground * inner(ground, vector)


class _Factored(Propagator):
    """H is a Kronecker sum of matrices small enough to be dense."""

    def __init__(self, operator: AxisSum, factors: list[sparse.csr_array]) -> None:
        super().__init__(operator)
        self._factors = factors
        self._shape = tuple(factor.shape[0] for factor in factors)
        self._last: tuple[float, list[AxisMap], float] | None = None

    def evolve(self, rows: Array, dt: float, precision: float = FULL) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != step_key(dt):
            self._last = step_key(dt), *self._exponentials(dt)
        result = self._transform(self._last[1], rows)
        if self._operator.bound * dt > 20:
            faded = np.abs(result).max(axis=1) < _FADED * np.abs(rows).max(axis=1)
            if faded.any():
                return self._evolve_faded(rows, dt)
        return result, np.full(len(rows), self._last[2])

    def _exponentials(self, dt: float) -> tuple[list[AxisMap], float]:
        """Matrices whose product is e^(−HΔt)·exp(−s), and s."""
        parts = [scaled_expm(-dt * factor.toarray()) for factor in self._factors]
        return list(enumerate(matrix for matrix, _ in parts)), sum(scale for _, scale in parts)

    def _evolve_faded(self, rows: Array, dt: float) -> tuple[Array, Array]:
        """For when a row has no part in the modes that survive the step."""
        return super().evolve(rows, dt)

    def _transform(self, maps: Iterable[AxisMap], rows: Array) -> Array:
        shape = list(self._shape)
        for axis, matrix in maps:
            rows, shape[axis] = along_axis(matrix, axis, shape, rows), len(matrix)
        return rows


class _Spectral(_Factored):
    """H is Hermitian, and each axis is diagonalised once for every Δt."""

    def __init__(self, operator: AxisSum, factors: list[sparse.csr_array]) -> None:
        super().__init__(operator, factors)
        self._axis_rates, modes = zip(*map(_diagonalise, factors), strict=True)
        self._rates = functools.reduce(np.add.outer, self._axis_rates).ravel()
        self._slowest = float(self._rates.min())
        self._from_modes = list(enumerate(modes))
        self._to_modes = [(axis, matrix.conj().T) for axis, matrix in self._from_modes]

    def _exponentials(self, dt: float) -> tuple[list[AxisMap], float]:
        inward, outward = [], []
        for rates, (axis, modes) in zip(self._axis_rates, self._from_modes, strict=True):
            decay = np.exp((rates[0] - rates) * dt)
            alive = np.count_nonzero(decay > _FADED * EPSILON)
            damped = decay[:alive, None] * modes[:, :alive].conj().T
            # One square matrix is cheaper than two only if most modes live and it is much used.
            if 2 * alive > len(rates) and len(rates) ** 2 <= 16 * self._operator.size:
                outward.append((axis, modes[:, :alive] @ damped))
            else:
                inward.append((axis, damped))
                outward.insert(0, (axis, np.ascontiguousarray(modes[:, :alive])))
        return inward + outward, -self._slowest * dt

    def _evolve_faded(self, rows: Array, dt: float) -> tuple[Array, Array]:
        weights = self._transform(self._to_modes, rows)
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
        rates, modes = scipy.linalg.eigh_tridiagonal(matrix.diagonal(), matrix.diagonal(1))
    else:
        rates, modes = np.linalg.eigh(matrix.toarray())
    if conserves(matrix):
        rates[abs(rates).argmin()] = 0  # or on a stiff grid its rounding would leak the total
    return rates, modes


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
