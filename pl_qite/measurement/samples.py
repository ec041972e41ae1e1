"""The outcomes of one round of measurements, and the amplitudes that nearby states give them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from pl_qite.states.mps import MatrixProductState, State
from pl_qite.states.tangent import TangentSpace
from pl_qite.support.arrays import Array, as_vector, unit

TABLE_QUBITS = 12  # up to here a table of probabilities is small, and every plugin can give one
_MOST_DISCARDED = 0.03  # of ψ, in choosing ranks; a rotation's size is read to about this share
_HELD_AT_ONCE = 2**22  # amplitudes


class Neighbourhood(Protocol):
    """The states ψ + T·c near ψ, where T spans the tangent space at ψ's low-rank part.

    Attributes:
        centre: ψ's amplitude for each outcome.
        own: the coordinates of ψ itself.
    """

    tangent: TangentSpace
    centre: Array
    own: Array

    @property
    def psi(self) -> State: ...

    def amplitudes(self, coordinates: Array) -> Array:
        """What each row of coordinates adds to each outcome's amplitude."""

    def adjoint(self, weights: Array) -> Array:
        """The adjoint of ``amplitudes``."""

    def changes(self, coordinates: Array) -> Array:
        """T·c, for each row c."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Each distinct outcome that was seen; on a small register, every possible one."""

    qubits: int
    shots: int
    basis: Array  # 0 for all Z, then X on each wire, then Y on each
    outcomes: Array  # as integers, with the first wire most significant
    frequencies: Array  # which add up to one in each basis
    complete: bool = False  # whether the outcomes that were not seen are listed too

    @staticmethod
    def tabulates(qubits: int) -> bool:
        """Whether so many wires are read as a table of every outcome."""
        return qubits <= TABLE_QUBITS

    @classmethod
    def from_bits(cls, tables: list[Array], weights: list[Array], shots: int) -> Self:
        """From rows of bits in each basis, and what each row adds to its outcome's frequency."""
        qubits = tables[0].shape[1]
        values = 1 << np.arange(qubits)[::-1]
        keys = np.concatenate([k << qubits | bits @ values for k, bits in enumerate(tables)])
        seen, places = np.unique(keys, return_inverse=True)
        frequencies = np.bincount(places, np.concatenate(weights))
        return cls(qubits, shots, seen >> qubits, seen & (1 << qubits) - 1, frequencies)

    @classmethod
    def from_table(cls, probabilities: Array, shots: int) -> Self:
        basis, outcomes = np.indices(probabilities.shape).reshape(2, -1)
        frequencies = (probabilities / probabilities.sum(axis=1, keepdims=True))[basis, outcomes]
        qubits = probabilities.shape[1].bit_length() - 1
        return cls(qubits, shots, basis, outcomes, frequencies, complete=True)

    @property
    def bases(self) -> int:
        return int(self.basis[-1]) + 1

    @property
    def real(self) -> bool:
        """Whether the bases are those for a real state."""
        return self.bases == self.qubits + 1

    @property
    def tolerance(self) -> float:
        """The share of a state that is too small for these samples to show."""
        return min(2 / math.sqrt(self.shots), _MOST_DISCARDED)

    @cached_property
    def turned_wire(self) -> Array:
        """For each outcome, the wire that was read in X or Y; −1 if none was."""
        return np.where(self.basis > 0, (self.basis - 1) % self.qubits, -1)

    def on(self, wires: range) -> Array:
        """Each outcome on some adjacent wires, as an integer."""
        return self.outcomes >> self.qubits - wires.stop & (1 << len(wires)) - 1

    def around(self, psi: State) -> Neighbourhood:
        """The states near ψ, seen through these outcomes."""
        return _VectorNeighbourhood(as_vector(psi), self)

    def by_probability(self, psi: State, levels: Array) -> Sequence[tuple[Array, Array]]:
        """The observed and expected counts in Z, sorted by how probable ψ makes each outcome."""
        probabilities, in_z = abs(as_vector(psi)) ** 2, self.basis == 0
        level, count = np.searchsorted(levels / psi.size, probabilities), len(levels) + 1
        observed = np.bincount(level[self.outcomes[in_z]], self.frequencies[in_z], count)
        return [(self.shots * observed, self.shots * np.bincount(level, probabilities, count))]

    def own_guesses(self, psi: State) -> Sequence[State]:
        """States that have the measured sizes, and ψ's phases."""
        a = self.bras @ as_vector(psi)
        phases = np.exp(1j * np.angle(a)) if a.dtype.kind == "c" else np.copysign(1.0, a)
        return [unit(self.bras.conj().T @ (np.sqrt(self.frequencies) * phases))]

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


class _VectorNeighbourhood:
    def __init__(self, psi: Array, samples: Samples) -> None:
        self.psi, self._bras = psi, samples.bras
        self.tangent = TangentSpace(MatrixProductState.from_vector(psi, samples.tolerance))
        self.centre, self.own = self._bras @ psi, self.tangent.coordinates(psi[None])[0]
        self._kets = self._bras.conj().T

    def amplitudes(self, coordinates: Array) -> Array:
        parts = map(self.tangent.vectors, self._parts(coordinates))
        return np.vstack([(self._bras @ part.T).T for part in parts])

    def adjoint(self, weights: Array) -> Array:
        parts = ((self._kets @ part.T).T for part in self._parts(weights))
        return np.vstack([self.tangent.coordinates(part) for part in parts])

    def changes(self, coordinates: Array) -> Array:
        return np.vstack([self.tangent.vectors(part) for part in self._parts(coordinates)])

    def _parts(self, rows: Array) -> list[Array]:
        count = max(1, _HELD_AT_ONCE // self.psi.size)
        return [rows[first : first + count] for first in range(0, len(rows), count)]
