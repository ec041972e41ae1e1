"""The circuits that read a set of Pauli words, and the words' means from their outcomes.

Words that flip the same wires share one or two circuits. A ladder of CNOTs takes the flips to the
first of those wires. Words with an even number of Ys then have X there, and the others Y; and all
have only Z or nothing elsewhere. Words on a few wires each often need fewer circuits if they are
grouped by their letters instead, with no ladder.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_qite.support.arrays import Array, qubit_count
from pl_qite.support.pauli import POWERS_OF_I, PauliSum, as_masks, bit_table, commuting_groups

_HELD_AT_ONCE = 2**24  # probabilities, or bits

Settings = tuple[str, ...]
Shots = Iterable[tuple[Array, Array]]  # for each circuit: rows of bits, and the weight of each


class Means(NamedTuple):
    """What was measured of some words."""

    values: Array  # of each word
    covariance: Array  # of some weighted sums of them


class MaskPlan:
    """The circuits that read some words, and where in their outcomes each word lies.

    Args:
        words: the words, in the order in which their values come.
        fewest: whether to group by letters, if that takes no more circuits.

    Attributes:
        settings: a letter for each wire of each circuit. X, Y and Z are bases, and C marks a wire
            whose flips the ladder takes to the X or Y.
    """

    def __init__(self, words: PauliSum, *, fewest: bool = False) -> None:
        self.words, y = words, words.y_counts
        kinds = 2 * as_masks(words.x, words.qubits + 1) + y % 2
        circuits, self._circuit = np.unique(kinds, return_inverse=True)
        if fewest and (grouped := commuting_groups(words, len(circuits))):
            self.settings, self._circuit = tuple(grouped[0]), grouped[1]
            self._sign, self._parity = np.ones(len(words)), words.supports
        else:
            self.settings = tuple(_setting(c >> 1, c & 1, words.qubits) for c in circuits.tolist())
            self._sign, self._parity = 1.0 - (y & 2), _parities_after_ladder(words)

    def from_tables(
        self,
        probabilities: Callable[[Settings], Array],
        covariance_of: Callable[[Array], Array],
        weights: Array,
    ) -> Means:
        """The means, with the covariance of the sum by each row of ``weights``.

        ``covariance_of`` is as ``Outcomes.covariance``, for the table that came last.
        """
        values, covariance = np.empty(len(self.words)), np.zeros((len(weights),) * 2)
        for first, settings, members in self._batches(len(weights) << self.words.qubits):
            table = probabilities(settings)
            rows, columns = self._circuit[members] - first, self._parity[members]
            values[members] = self._sign[members] * _parities(table)[rows, columns]
            if weights[:, members].any():
                spectra = np.zeros((len(weights), *table.shape))
                spectra[:, rows, columns] = self._sign[members] * weights[:, members]
                covariance += covariance_of(np.array([_parities(each) for each in spectra]))
        return Means(values, covariance)

    def means_of(self, tables: Array) -> Array:
        """A row of means for each of some states, from each one's table of every setting."""
        parities = _parities(tables.reshape(-1, tables.shape[2])).reshape(tables.shape)
        return self._sign * parities[:, self._circuit, self._parity]

    def from_shots(self, draw: Callable[[Settings], Shots], weights: Array, shots: int) -> Means:
        """The same from the shots themselves, with no table. The covariance is for one shot."""
        values, covariance = np.empty(len(self.words)), np.zeros((len(weights),) * 2)
        for first, settings, _ in self._batches(shots * self.words.qubits):
            for circuit, (bits, shares) in enumerate(draw(settings), start=first):
                members = np.flatnonzero(self._circuit == circuit)
                wires = bit_table(self._parity[members], self.words.qubits).astype(np.float32)
                signs = self._sign[members] * (1 - 2 * (bits.astype(np.float32) @ wires.T % 2))
                values[members] = shares @ signs
                scatter = weights[:, members] @ (signs - values[members]).T * shares
                covariance += shots * scatter @ scatter.T
        return Means(values, covariance)

    def expected(self, state: Array) -> Array:
        """Each word's expectation in a known state."""
        values, states = np.empty(len(self.words)), np.arange(state.size)
        for _, _, members in self._batches(state.size):
            masks, rows = np.unique(self.words.x[members], return_inverse=True)
            table = _parities(state[masks[:, None] ^ states].conj() * state)
            phases = POWERS_OF_I[self.words.y_counts[members] % 4]
            values[members] = (phases * table[rows, self.words.z[members]]).real
        return values

    def _batches(self, values_each: int) -> Iterator[tuple[int, Settings, Array]]:
        """For each batch: its first circuit's number, its settings and its words' places."""
        size = max(1, _HELD_AT_ONCE // values_each)
        for first in range(0, len(self.settings), size):
            members = np.flatnonzero(self._circuit // size == first // size)
            yield first, self.settings[first : first + size], members


def _parities_after_ladder(words: PauliSum) -> Array:
    """For each word, the wires whose outcomes it multiplies."""
    parity, running = words.z & ~words.x, np.zeros_like(words.z)
    for bit in range(words.qubits):
        flipped = words.x >> bit & 1
        running ^= flipped & words.z >> bit
        first = words.x >> bit == 1
        parity |= (flipped & running | first) << bit
    return parity


def _setting(mask: int, odd: int, qubits: int) -> str:
    letters = format(mask, f"0{qubits}b").translate(str.maketrans("01", "ZC"))
    return letters.replace("C", "XY"[odd], 1)


def _parities(rows: Array) -> Array:
    """The Walsh–Hadamard transform of each row, by two matrix products."""
    high = 1 << qubit_count(rows.shape[1]) // 2
    blocks = rows.reshape(len(rows), high, -1)
    return (_hadamard(high) @ blocks @ _hadamard(blocks.shape[2])).reshape(rows.shape)


@functools.lru_cache(maxsize=4)
def _hadamard(size: int) -> Array:
    return scipy.linalg.hadamard(size, float)
