"""The least-squares system of ``PoolQITE``, as linear functions of Pauli expectations.

With A = Σ a_I σ_I, the step e^(−iAΔt) best follows e^(−HΔt) when S·a = b, where

    S_IJ = Re⟨σ_I σ_J⟩,    b_I = Im⟨σ_I H⟩.

The length that it discards is c, with log c = −Δt·Re⟨H⟩ + Δt²(⟨H†H⟩ + Re⟨H²⟩ − 2(Re⟨H⟩)²)/2.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pl_qite.measurement.masks import MaskPlan
from pl_qite.support.arrays import Array
from pl_qite.support.pauli import PauliSum


class PoolFit(NamedTuple):
    """One step's measurements, and what was made of them."""

    words: PauliSum
    values: Array
    pool: PauliSum
    S: Array
    b: Array
    coefficients: Array


class PoolSystem:
    """The words to measure for a pool and an H, and the weight of each in S, b and the norm.

    For a ``real`` state, words with an odd number of Ys are zero and are left out.
    """

    def __init__(self, pool: PauliSum, H: sparse.csr_array, *, real: bool) -> None:
        self.pool, qubits = pool, pool.qubits
        # A large multiple of the identity is kept apart, or its square would drown the variance.
        self._shift = float(H.diagonal().real.mean())
        H = H - self._shift * sparse.eye_array(H.shape[0])
        words, squares = (PauliSum.from_matrix(matrix) for matrix in (H, (H + H.conj().T) @ H))
        (S_keys, S_weights), (b_keys, b_weights) = pool.products(pool), pool.products(words)
        parts = [
            (S_keys.reshape(-1, 1), S_weights.real.reshape(-1, 1)),
            (b_keys, b_weights.imag),
            *((each.keys[None], each.coefficients.real[None]) for each in (words, squares)),
        ]
        for keys, weights in parts if real else ():
            weights[np.bitwise_count(keys >> qubits & keys) % 2 == 1] = 0
        needed = np.unique(np.concatenate([[0], *(keys[weights != 0] for keys, weights in parts)]))
        self._S, self._b, self._energy, self._squares = (_rows(*part, needed) for part in parts)
        measured = PauliSum.from_keys(needed, qubits)
        self.plan = MaskPlan(replace(measured, coefficients=np.zeros(needed.size)))

    def system(self, values: Array) -> tuple[Array, Array]:
        """S and b."""
        return (self._S @ values).reshape(len(self.pool), -1), self._b @ values

    def energy(self, values: Array) -> float:
        return float((self._energy @ values)[0]) + self._shift

    def variance(self, values: Array) -> float:
        """(⟨H†H⟩ + Re⟨H²⟩)/2 − (Re⟨H⟩)², which for a Hermitian H is its variance."""
        return float((self._squares @ values)[0]) / 2 - (self.energy(values) - self._shift) ** 2

    def log_factor(self, values: Array, dt: float) -> float:
        return -dt * self.energy(values) + dt**2 * self.variance(values)


def _rows(keys: Array, weights: Array, needed: Array) -> sparse.csr_array:
    """A row of weights on the needed words, for each row of keys."""
    used = weights != 0
    entries = weights[used], (np.nonzero(used)[0], np.searchsorted(needed, keys[used]))
    return sparse.csr_array(entries, shape=(len(keys), needed.size))
