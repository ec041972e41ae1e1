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
from pl_qite.pde.axis_sum import norm_bound
from pl_qite.support import limits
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


class Powers(NamedTuple):
    """The words of H = shift + h, and of its squares.

    A large multiple of the identity is kept apart, or its square would drown the variance.
    """

    shift: float
    h: PauliSum
    squares: PauliSum  # (h + h†)·h
    gram: PauliSum  # h†·h
    bound: float  # on ‖h‖

    @classmethod
    def of_matrix(cls, H: sparse.csr_array) -> "Powers":
        shift = float(H.diagonal().real.mean())
        h = H - shift * sparse.eye_array(H.shape[0])
        matrices = h, (h + h.conj().T) @ h, h.conj().T @ h
        words, squares, gram = map(PauliSum.from_matrix, matrices)
        return cls(shift, words, squares, gram, norm_bound(h))

    @classmethod
    def of_words(cls, H: PauliSum) -> "Powers":
        """The same with no matrix, for any number of wires."""
        identity = H.supports == 0
        h = replace(H, coefficients=H.coefficients - identity * H.coefficients.real)
        gram = h.adjoint() @ h
        squares = PauliSum.total([gram, h @ h], H.qubits)
        return cls(float(H.coefficients.real @ identity), h, squares, gram, h.bound)


class PoolSystem:
    """The words to measure for a pool and an H, and the weight of each in S, b and the norm.

    For a ``real`` state, words with an odd number of Ys are zero and are left out.
    """

    def __init__(self, pool: PauliSum, H: Powers, *, real: bool) -> None:
        self.pool, self.H, qubits = pool, H, pool.qubits
        (S_keys, S_weights), (b_keys, b_weights) = pool.products(pool), pool.products(H.h)
        powers = H.h, H.squares, H.gram
        parts = [
            (S_keys.reshape(-1, 1), S_weights.real.reshape(-1, 1)),
            (b_keys, b_weights.imag),
            *((each.keys[None], each.coefficients.real[None].copy()) for each in powers),
        ]
        for keys, weights in parts if real else ():
            y_counts = PauliSum.from_keys(keys.ravel(), qubits).y_counts.reshape(keys.shape)
            weights[y_counts % 2 == 1] = 0
        needed = np.unique(np.concatenate([[0], *(keys[weights != 0] for keys, weights in parts)]))
        self._S, self._b, *self._powers = (_rows(*part, needed) for part in parts)
        measured = replace(PauliSum.from_keys(needed, qubits), coefficients=np.zeros(needed.size))
        self.plan = MaskPlan(measured, fewest=qubits > limits.FEW_WIRES)

    def system(self, values: Array) -> tuple[Array, Array]:
        """S and b."""
        return (self._S @ values).reshape(len(self.pool), -1), self._b @ values

    def energy(self, values: Array) -> float:
        return self._means(values)[0] + self.H.shift

    def variance(self, values: Array) -> float:
        """(⟨H†H⟩ + Re⟨H²⟩)/2 − (Re⟨H⟩)², which for a Hermitian H is its variance."""
        h, squares, _ = self._means(values)
        return squares / 2 - h**2

    def squared_speed(self, values: Array) -> float:
        """‖(H − Re⟨H⟩)ψ‖², which for a Hermitian H is its variance too."""
        h, _, gram = self._means(values)
        return max(gram - h**2, 0.0)

    def log_factor(self, values: Array, dt: float) -> float:
        return -dt * self.energy(values) + dt**2 * self.variance(values)

    def noise(self, variances: Array, a: Array) -> tuple[float, float]:
        """The variance of a typical entry of b − S·a, and of the energy, from the words'."""
        of_S = (self._S.power(2) @ variances).reshape(a.size, -1) @ a**2
        of_energy = float((self._powers[0].power(2) @ variances)[0])
        return float((self._b.power(2) @ variances + of_S).mean()), of_energy

    def _means(self, values: Array) -> list[float]:
        return [float((row @ values)[0]) for row in self._powers]


def _rows(keys: Array, weights: Array, needed: Array) -> sparse.csr_array:
    """A row of weights on the needed words, for each row of keys."""
    used = weights != 0
    entries = weights[used], (np.nonzero(used)[0], np.searchsorted(needed, keys[used]))
    return sparse.csr_array(entries, shape=(len(keys), needed.size))
