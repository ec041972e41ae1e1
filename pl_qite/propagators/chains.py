"""(1 + τH)⁻¹ for diffusion and drift over very long times, with no digit lost to stiffness.

Such an H only moves the field between samples, or lets it out, as a Markov chain does. It can be
factorised with sums of positive numbers alone (Grassmann, Taksar and Heyman), so a rate far below
the rounding of the fastest one keeps its digits. Escape over a high barrier has such a rate.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtbtrs
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from pl_qite.support.arrays import EPSILON, Array

_MOST_WORK = 2**29  # samples × bandwidth², which a plate of 128 × 128 is within


def only_moves(matrix: sparse.csr_array) -> bool:
    """Whether each sample can only add to the others under df/dt = −matrix·f."""
    entries = matrix.tocoo()
    apart = entries.row != entries.col
    # Against strong drift, the diffusion that is left is rounding, of either sign.
    rounding = 16 * EPSILON * abs(matrix.diagonal())[entries.row[apart]]
    return matrix.dtype.kind == "f" and bool((entries.data[apart] <= rounding).all())


def traps(matrix: sparse.csr_array) -> tuple[int, int]:
    """How many groups of samples feed no other group, and how many groups there are. Within a
    group, each sample feeds every other in time."""
    feeds = (matrix < 0).tocoo()
    count, groups = connected_components(feeds, connection="strong")
    leaving = groups[feeds.col][groups[feeds.col] != groups[feeds.row]]
    return count - len(np.unique(leaving)), count


class Chain:
    """An H whose columns, weighed by ``volumes``, sum to the ``leaks``; or else whose rows do."""

    def __init__(
        self, matrix: sparse.csr_array, volumes: Array, leaks: Array, *, by_rows: bool
    ) -> None:
        self.leaks = leaks
        self._matrix, self._volumes, self._by_rows = matrix, volumes, by_rows

    @classmethod
    def of(cls, matrix: sparse.csr_array, volumes: Array | None = None) -> "Chain | None":
        """The matrix as a chain that leaks at the fewest samples, if it is one."""
        if not only_moves(matrix):
            return None
        ones = np.ones(matrix.shape[0])
        forms = [(matrix, ones, 16 * EPSILON, False), (matrix.T, ones, 16 * EPSILON, True)]
        if volumes is not None and np.ptp(volumes):  # differences of positions, which lose digits
            forms.append((matrix, volumes, 16 * EPSILON * len(volumes), False))
        chains = []
        for form, weights, rounding, by_rows in forms:
            leaks = weights @ form / weights
            leaks[abs(leaks) <= rounding * abs(matrix.diagonal())] = 0
            if (leaks >= 0).all():
                chains.append(cls(form, weights, leaks, by_rows=by_rows))
        return min(chains, key=lambda chain: np.count_nonzero(chain.leaks), default=None)

    @property
    def affordable(self) -> bool:
        return len(self.leaks) * self._banded[2] ** 2 <= _MOST_WORK

    def solver(self, span: float) -> Callable[[Array], Array]:
        """The product of (1 + span·H)⁻¹ with a real vector."""
        order, (lower, upper) = self._banded[0], self._factors(span)
        weights = self._volumes[order]

        def solve(vector: Array) -> Array:
            weighted, result = (vector[order] * weights)[:, None], np.empty(len(order))
            if self._by_rows:
                solved = dtbtrs(lower, dtbtrs(upper, weighted, "U", "T")[0], "L", "T", "U")[0]
            else:
                solved = dtbtrs(upper, dtbtrs(lower, weighted, "L", "N", "U")[0], "U")[0]
            result[order] = solved[:, 0] / weights
            return result

        return solve

    @cached_property
    def _banded(self) -> tuple[Array, sparse.coo_array, int]:
        """An order of the samples, the rates from one to another in it, and their bandwidth."""
        rates = (-self._matrix).maximum(0).multiply(self._volumes[:, None]).tocsr()
        order = reverse_cuthill_mckee(sparse.csr_array(rates + rates.T), symmetric_mode=True)
        rates = rates.multiply(1 / self._volumes).tocsr()[order][:, order].tocoo()
        return order, rates, int(abs(rates.row - rates.col).max(initial=1))

    def _factors(self, span: float) -> tuple[Array, Array]:
        """L and U of 1 + span·H, in LAPACK's band storage."""
        order, rates, width = self._banded
        size = len(order)
        band = np.zeros((size + width, 2 * width + 1))  # a row for each column of the matrix
        step = band.itemsize
        matrix = np.lib.stride_tricks.as_strided(
            band[0, width:], (size + width,) * 2, (step, 2 * width * step)
        )
        matrix[rates.row, rates.col] = -span * rates.data
        sums = np.append(1 + span * self.leaks[order], np.zeros(width))  # of each column
        for k in range(size):
            near = slice(k + 1, k + 1 + width)
            # The pivot comes from its column's sum, and never from a difference.
            matrix[k, k] = pivot = sums[k] - matrix[near, k].sum()
            matrix[near, k] /= pivot
            matrix[near, near] -= matrix[near, k, None] * matrix[k, near]
            sums[near] -= matrix[k, near] * (sums[k] / pivot)
        return band[:size, width:].copy().T, band[:size, : width + 1].copy().T
