"""Sampled bit strings, for a register too large to index, and the trains near a given one.

An outcome's amplitude along a tangent direction is a partial product from the left, times one from
the right. So no table of probabilities is needed, nor any vector of 2ⁿ numbers.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Self, cast

import numpy as np

from pl_qite.measurement.samples import Neighbourhood, Samples
from pl_qite.states.mps import MatrixProductState, State
from pl_qite.states.tangent import TangentSpace
from pl_qite.support.arrays import Array

_AT_ONCE = 4096  # outcomes
# ⟨bit| after no change of basis, after a Hadamard, and after RX(π/2).
_BRAS = np.array([np.eye(2), *(np.array([[[1, 1], [1, -1]], [[1, -1j], [-1j, 1]]]) / math.sqrt(2))])


class TrainSamples(Samples):
    """Samples whose ``outcomes`` are rows of bits."""

    @staticmethod
    def tabulates(qubits: int) -> bool:
        return False

    @classmethod
    def from_bits(cls, tables: list[Array], weights: list[Array], shots: int) -> Self:
        seen, frequencies = [], []
        for bits, each in zip(tables, weights, strict=True):
            packed = np.ascontiguousarray(np.packbits(bits, axis=1))
            rows = packed.view(f"V{packed.shape[1]}").ravel()
            _, firsts, places = np.unique(rows, return_index=True, return_inverse=True)
            seen.append(bits[firsts])
            frequencies.append(np.bincount(places, each))
        basis = np.repeat(np.arange(len(seen)), [len(bits) for bits in seen])
        return cls(seen[0].shape[1], shots, basis, np.vstack(seen), np.concatenate(frequencies))

    def on(self, wires: range) -> Array:
        return self.outcomes[:, wires.start : wires.stop] @ (1 << np.arange(len(wires))[::-1])

    def around(self, psi: State) -> Neighbourhood:
        return _TrainNeighbourhood(cast(MatrixProductState, psi), self)

    def by_probability(self, psi: State, levels: Array) -> Sequence[tuple[Array, Array]]:
        return []  # the expected counts would take every amplitude

    def own_guesses(self, psi: State) -> Sequence[State]:
        return []  # and so would these


class _TrainNeighbourhood:
    def __init__(self, psi: MatrixProductState, samples: Samples) -> None:
        self.psi, self._samples = psi, samples
        self.tangent = TangentSpace(psi.rounded(samples.tolerance))
        self.own = self.tangent.coordinates_of(psi)
        self.centre = np.concatenate([_lefts(psi.cores, bras)[1][0] for _, bras in self._bras()])

    def amplitudes(self, coordinates: Array) -> Array:
        return np.hstack([coordinates @ features for _, features in self._features()])

    def adjoint(self, weights: Array) -> Array:
        total = sum(weights[:, part] @ features.conj().T for part, features in self._features())
        return self.tangent.joined(self.tangent.blocks(np.asarray(total)))

    def changes(self, coordinates: Array) -> Array:
        return np.array([self.tangent.train(row) for row in coordinates])

    def _features(self) -> Iterator[tuple[slice, Array]]:
        """For some outcomes at a time, a row of their amplitudes along each coordinate."""
        for part, bras in self._bras():
            lefts, right, blocks = _lefts(self.tangent.A, bras)[0], np.ones((1, bras.shape[2])), []
            for left, B, bra in zip(lefts[::-1], self.tangent.B[::-1], bras[::-1], strict=True):
                blocks.append((left[:, None] * right).reshape(-1, bra.shape[1]))
                right = B.reshape(len(B), -1) @ (bra[:, None] * right).reshape(-1, bra.shape[1])
            yield part, np.vstack(blocks[::-1])

    def _bras(self) -> Iterator[tuple[slice, Array]]:
        """Each wire's bra for each outcome, with the shape (wire, 2, outcome)."""
        samples = self._samples
        table = _BRAS[:2].real if samples.real else _BRAS
        for first in range(0, samples.basis.size, _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            turned = samples.turned_wire[part] == np.arange(samples.qubits)[:, None]
            kind = turned * (1 + (samples.basis[part] > samples.qubits))
            yield part, np.ascontiguousarray(table[kind, samples.outcomes[part].T].swapaxes(1, 2))


def _lefts(cores: list[Array], bras: Array) -> tuple[list[Array], Array]:
    """The partial product before each wire, times that wire's bra; and the whole product."""
    lefts, product = [], np.ones((1, bras.shape[2]))
    for core, bra in zip(cores, bras, strict=True):
        lefts.append((product[:, None] * bra).reshape(-1, bra.shape[1]))
        product = core.reshape(-1, core.shape[2]).T @ lefts[-1]
    return lefts, product
