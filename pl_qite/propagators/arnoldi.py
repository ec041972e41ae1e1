"""The exponential of a matrix on a vector, in the small space that its powers on it span."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from pl_qite.support.arrays import EPSILON, Array, length

MOST_VECTORS = 96
_CHECK_GAP = 4  # an approximation is judged by how far it is from that with this many fewer vectors


def scaled_expm(matrix: Array) -> tuple[Array, float]:
    """``(E, s)`` with ``expm(matrix) = E·exp(s)``, where E neither overflows nor underflows."""
    squarings = max(0, math.frexp(np.linalg.norm(matrix, 1))[1] - 2)
    power, log_scale = rescaled(scipy.linalg.expm(matrix / 2.0**squarings), 0.0)
    for _ in range(squarings):
        power, log_scale = rescaled(power @ power, 2 * log_scale)
    return power, log_scale


def rescaled(matrix: Array, log_scale: float) -> tuple[Array, float]:
    """The same matrix·exp(log_scale), with a largest entry of one."""
    sizes = np.abs(matrix)
    largest = sizes.max() or 1.0
    matrix = matrix / largest
    matrix[sizes < 1e-150 * largest] = 0  # products of such entries are subnormal, and slow
    return matrix, log_scale + math.log(largest)


class Arnoldi:
    """A growing basis V and Hessenberg matrix h, with operator·V = V·h but for the last vector.

    Each vector is made orthogonal to all the others, or in a ``short`` recurrence to the last two.
    That is Lanczos's method for a Hermitian operator, and still gives a true relation for any.
    """

    def __init__(self, operator: Callable[[Array], Array], start: Array, *, short: bool) -> None:
        self._operator, self._short, self._size = operator, short, length(start)
        self._basis = np.empty((MOST_VECTORS + 1, start.size), start.dtype)
        self._hessenberg = np.zeros((MOST_VECTORS + 1, MOST_VECTORS), start.dtype)
        self._basis[0] = start / self._size
        self.count, self._exhausted = 0, False

    def grow(self, count: int) -> None:
        while self.count < count and not self._exhausted:
            last, first = self.count, max(self.count - 1, 0) if self._short else 0
            vector, basis = self._operator(self._basis[last]), self._basis[first : last + 1]
            column = self._hessenberg[first : last + 2, last]
            for _ in range(1 if self._short else 2):  # twice is enough to stay orthogonal
                overlaps = (basis @ vector.conj()).conj()
                vector -= overlaps @ basis
                column[:-1] += overlaps
            column[-1] = left = length(vector)
            self.count += 1
            whole_space = not self._short and self.count == vector.size
            self._exhausted = whole_space or left <= 4 * EPSILON * length(column)
            self._basis[last + 1] = vector / (left or 1.0)

    def exponential(
        self, exponent: Callable[[Array], Array], tolerance: float
    ) -> tuple[Array, float] | None:
        """``(u, s)`` with exp(exponent(operator))·start = u·exp(s); ``None`` until it converges."""
        weights, log_scale = self._weights(exponent, self.count)
        if not self._exhausted:
            fewer, log_fewer = self._weights(exponent, self.count - _CHECK_GAP)
            change = weights.copy()
            change[: fewer.size] -= fewer * math.exp(min(log_fewer - log_scale, 50.0))
            if not length(change) < tolerance * length(weights):
                return None
        return weights @ self._basis[: self.count], log_scale + math.log(self._size)

    def _weights(self, exponent: Callable[[Array], Array], count: int) -> tuple[Array, float]:
        power, log_scale = scaled_expm(exponent(self._hessenberg[:count, :count]))
        return power[:, 0], log_scale
