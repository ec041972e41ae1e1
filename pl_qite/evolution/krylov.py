"""The exponential of a large sparse matrix on a vector, at a cost that stiffness does not raise."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

from pl_qite.pde.axis_sum import AxisSum
from pl_qite.support.arrays import EPSILON, Array, length, step_key

FULL = 1e-13  # the precision for a field
_STIFF = 60.0  # the ‖H‖Δt from which a factorisation costs less than plain products
_SHIFT = 0.1
_MOST_VECTORS = 96


def scaled_expm(matrix: Array) -> tuple[Array, float]:
    """``(E, s)`` with ``expm(matrix) = E·exp(s)``, where E neither overflows nor underflows."""
    squarings = max(0, math.frexp(np.linalg.norm(matrix, 1))[1] - 2)
    power, log_scale = scipy.linalg.expm(matrix / 2.0**squarings), 0.0
    for _ in range(squarings):
        power = power @ power
        largest = np.abs(power).max() or 1.0
        power /= largest
        power[np.abs(power) < 1e-150] = 0  # products of such entries are subnormal, and slow
        log_scale = 2 * log_scale + math.log(largest)
    return power, log_scale


class Krylov:
    """Arnoldi's method on H, or on (1 + γΔtH)⁻¹ where H is stiff and cheap to factorise."""

    def __init__(self, operator: AxisSum) -> None:
        self._operator = operator
        self._solvers: dict[float, Any] = {}

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._operator.matrix()

    @cached_property
    def factorisable(self) -> bool:
        """Whether LU fills in little: true of rods and plates, not of large cubes or spins."""
        size, dimensions = self._operator.size, len(self._operator.shape)
        if size <= 2**10:
            return True
        if dimensions == 1:
            return bool(self._matrix.nnz <= 9 * size)
        return dimensions == 2 or size <= 2**15

    def evolve(self, vector: Array, dt: float, precision: float) -> tuple[Array, float]:
        """``(u, s)`` with e^(−HΔt)·vector = u·exp(s), to a relative ``precision``."""
        return self._advance(vector, np.empty((0, vector.size)), dt, precision)

    def respond(self, start: Array, polynomial: Array, dt: float) -> Array:
        """The field after Δt under the source ``Σ_k polynomial[k]·(t/Δt)**k``."""
        # The powers of t join the field as extra unknowns, which makes the system homogeneous.
        weight = max(dt * length(polynomial), length(start)) or 1.0
        powers = np.eye(len(polynomial))[0]
        extended = np.concatenate([start / weight, powers])
        result, log_scale = self._advance(extended, polynomial * (dt / weight), dt, FULL)
        return result[: start.size] * (weight * math.exp(log_scale))

    def _advance(
        self, vector: Array, drive: Array, dt: float, precision: float, share: float = 1.0
    ) -> tuple[Array, float]:
        """Evolve over a ``share`` of the step, halving it for as long as Arnoldi needs."""
        if not vector.any():
            return vector, 0.0
        size, stiffness = self._operator.size, self._operator.bound * dt * share
        raising = np.diag(np.arange(1.0, len(drive) + 1), -1)[:-1, :-1]
        inverted = stiffness > _STIFF and self.factorisable

        def multiply(y: Array) -> Array:
            field = y[size:] @ drive - dt * (self._matrix @ y[:size])
            return share * np.concatenate([field, raising @ y[size:]])

        def solve(y: Array) -> Array:
            powers = np.linalg.solve(np.eye(len(drive)) - _SHIFT * share * raising, y[size:])
            field = self._solve(y[:size] + _SHIFT * share * (powers @ drive), dt * share)
            return np.concatenate([field, powers])

        start = vector.astype(np.result_type(vector, drive, self._matrix.dtype))
        tolerance = max(precision, 4 * EPSILON * stiffness)
        if result := _arnoldi(solve if inverted else multiply, start, inverted, tolerance):
            return result
        if stiffness < 1:
            raise FloatingPointError("The exponential of H did not converge; rescale the problem.")
        halfway, first = self._advance(vector, drive, dt, precision, share / 2)
        end, second = self._advance(halfway, drive, dt, precision, share / 2)
        return end, first + second

    def _solve(self, vector: Array, dt: float) -> Array:
        key = step_key(dt)
        if key not in self._solvers:
            if len(self._solvers) > 1:
                del self._solvers[next(iter(self._solvers))]
            shifted = sparse.eye_array(vector.size) + _SHIFT * key * self._matrix
            self._solvers[key] = splu(shifted.tocsc(), permc_spec="MMD_AT_PLUS_A")
        solve = self._solvers[key].solve
        if self._operator.real and vector.dtype.kind == "c":
            return solve(vector.real) + 1j * solve(vector.imag)
        return solve(vector)


def _arnoldi(
    operator: Callable[[Array], Array], start: Array, inverted: bool, tolerance: float
) -> tuple[Array, float] | None:
    basis = np.empty((_MOST_VECTORS + 1, start.size), start.dtype)
    hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS), start.dtype)
    basis[0] = start / length(start)
    previous, previous_scale = np.zeros(0), math.inf
    for count in range(1, _MOST_VECTORS + 1):
        vector = operator(basis[count - 1])
        before = length(vector)
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            overlaps = (basis[:count] @ vector.conj()).conj()
            vector = vector - overlaps @ basis[:count]
            hessenberg[:count, count - 1] += overlaps
        hessenberg[count, count - 1] = left = length(vector)
        exhausted = left <= 4 * EPSILON * before or count == start.size
        if exhausted or count % 4 == 0:
            small = hessenberg[:count, :count]
            exponent = (np.eye(count) - np.linalg.inv(small)) / _SHIFT if inverted else small
            power, log_scale = scaled_expm(exponent)
            weights = power[:, 0]
            change = weights.copy()
            change[: previous.size] -= previous * math.exp(min(previous_scale - log_scale, 50.0))
            if exhausted or length(change) < tolerance * length(weights):
                return weights @ basis[:count], log_scale + math.log(length(start))
            previous, previous_scale = weights, log_scale
        basis[count] = vector / left
    return None
