"""The outcomes of one round of measurements, and the amplitudes that a state gives them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pl_qite.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """Each distinct outcome that was seen; on a small register, every possible one."""

    qubits: int
    shots: int
    basis: Array  # 0 for all Z, then X on each wire, then Y on each
    outcomes: Array  # as integers, with the first wire most significant; for a train, rows of bits
    frequencies: Array  # which add up to one in each basis

    @classmethod
    def from_table(cls, probabilities: Array, shots: int) -> "Samples":
        basis, outcomes = np.indices(probabilities.shape).reshape(2, -1)
        frequencies = (probabilities / probabilities.sum(axis=1, keepdims=True))[basis, outcomes]
        return cls(probabilities.shape[1].bit_length() - 1, shots, basis, outcomes, frequencies)

    @classmethod
    def from_bits(cls, tables: list[Array], *, train: bool) -> "Samples":
        """From a table for each basis, with a row of bits for each shot."""
        shots, qubits = tables[0].shape
        if train:
            basis = np.repeat(np.arange(len(tables)), shots)
            return cls(qubits, shots, basis, np.vstack(tables), np.full(basis.size, 1 / shots))
        values = 1 << np.arange(qubits)[::-1]
        seen = [np.unique(bits @ values, return_counts=True) for bits in tables]
        basis = np.repeat(np.arange(len(seen)), [len(counts) for _, counts in seen])
        outcomes, counts = (np.concatenate(column) for column in zip(*seen, strict=True))
        return cls(qubits, shots, basis, outcomes, counts / shots)

    @property
    def bases(self) -> int:
        return int(self.basis[-1]) + 1

    @property
    def complete(self) -> bool:
        """Whether the outcomes that were not seen are listed too."""
        return self.basis.size == self.bases << self.qubits

    @property
    def real(self) -> bool:
        """Whether the bases are those for a real state."""
        return self.bases == self.qubits + 1

    @cached_property
    def turned_wire(self) -> Array:
        """For each outcome, the wire that was read in X or Y; −1 if none was."""
        return np.where(self.basis > 0, (self.basis - 1) % self.qubits, -1)

    def on(self, wires: range) -> Array:
        """Each outcome on some adjacent wires, as an integer."""
        if self.outcomes.ndim == 2:
            return self.outcomes[:, wires.start : wires.stop] @ (1 << np.arange(len(wires))[::-1])
        return self.outcomes >> self.qubits - wires.stop & (1 << len(wires)) - 1

    @cached_property
    def bras(self) -> sparse.csr_array:
        """The matrix that takes a state to its amplitude for each outcome."""
        turned, in_y = self.basis > 0, self.basis > self.qubits
        bit = turned << self.qubits - 1 - self.turned_wire
        own = np.where(turned, math.sqrt(0.5), 1.0)
        other = own * turned * (np.where(in_y, -1j, 1) if in_y.any() else 1)
        own[(self.outcomes & bit > 0) & ~in_y] *= -1
        entries = np.column_stack([own, other]).ravel()
        columns = np.column_stack([self.outcomes, self.outcomes ^ bit]).ravel()
        shape = len(own), 1 << self.qubits
        return sparse.csr_array((entries, columns, 2 * np.arange(len(own) + 1)), shape=shape)
