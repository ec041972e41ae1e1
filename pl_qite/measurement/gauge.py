"""Several operators, measured together by the circuits of their commuting groups."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pl_qite.measurement.masks import MaskPlan, Means
from pl_qite.support.arrays import Array
from pl_qite.support.pauli import PauliSum


class Gauge:
    """Measures some Hermitian sums of words. A word that several of them hold is read once."""

    def __init__(self, sums: Sequence[PauliSum]) -> None:
        keys = np.unique(np.concatenate([[0], *(each.keys for each in sums)]))
        weights = np.zeros((len(sums), keys.size))
        for row, each in zip(weights, sums, strict=True):
            np.add.at(row, np.searchsorted(keys, each.keys), each.coefficients.real)
        self._constants = weights[:, 0]  # of the identity, which needs no circuit
        needed = weights.any(axis=0) & (keys != 0)
        self._weights = weights[:, needed]
        self._plan = MaskPlan(PauliSum.from_keys(keys[needed], sums[0].qubits), fewest=True)

    def read(self, measure: Callable[[MaskPlan, Array], Means]) -> Means:
        """The expectation of each sum, and their covariance."""
        if not self._weights.size:
            return Means(self._constants, np.zeros((len(self._weights),) * 2))
        values, covariance = measure(self._plan, self._weights)
        return Means(self._constants + self._weights @ values, covariance)


def imaginary_part(words: PauliSum) -> PauliSum:
    """The Hermitian sum whose expectation is the imaginary part of this one's."""
    return replace(words, coefficients=words.coefficients.imag)
