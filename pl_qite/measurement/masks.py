"""Any set of Pauli words, from one or two circuits for each set of wires that they flip.

A ladder of CNOTs takes the flips of an X-mask to its first wire. Words with an even number of Ys
then have X there, and the others Y; and all have only Z or nothing elsewhere.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from pl_qite.support.arrays import Array, qubit_count
from pl_qite.support.pauli import POWERS_OF_I, PauliSum

_HELD_AT_ONCE = 2**24  # probabilities


class MaskPlan:
    """The circuits that read some words, and where in their outcomes each word lies.

    Attributes:
        words: the words, in the order in which their values come.
        settings: a letter for each wire of each circuit: X or Y on the first flipped wire, C on
            the other flipped ones, and Z on the rest.
    """

    def __init__(self, words: PauliSum) -> None:
        self.words, y = words, words.y_counts
        circuits, self._circuit = np.unique(2 * words.x + y % 2, return_inverse=True)
        self.settings = tuple(_setting(c >> 1, c & 1, words.qubits) for c in circuits.tolist())
        self._sign = 1.0 - (y & 2)
        self._parity = words.z & ~words.x
        running = np.zeros_like(words.z)
        for bit in range(words.qubits):
            flipped = words.x >> bit & 1
            running ^= flipped & words.z >> bit
            first = words.x >> bit == 1
            self._parity |= (flipped & running | first) << bit

    def measure(self, probabilities: Callable[[tuple[str, ...]], Array]) -> tuple[Array, float]:
        """Each word's expectation; and the variance of their weighted sum, for one shot."""
        values, variance = np.empty(len(self.words)), 0.0
        for first, members in self._batches():
            table = probabilities(self.settings[first : first + self._batch_size])
            places = self._circuit[members] - first, self._parity[members]
            values[members] = self._sign[members] * _parities(table)[places]
            if (weights := self.words.coefficients.real[members]).any():
                spectrum = np.zeros_like(table)
                spectrum[places] = self._sign[members] * weights
                outcomes = _parities(spectrum)
                variance += (table * (outcomes - (table * outcomes).sum(1)[:, None]) ** 2).sum()
        return values, variance

    def expected(self, state: Array) -> Array:
        """Each word's expectation in a known state."""
        values, states = np.empty(len(self.words)), np.arange(state.size)
        for _, members in self._batches():
            masks, rows = np.unique(self.words.x[members], return_inverse=True)
            table = _parities(state[masks[:, None] ^ states].conj() * state)
            phases = POWERS_OF_I[self.words.y_counts[members] % 4]
            values[members] = (phases * table[rows, self.words.z[members]]).real
        return values

    @property
    def _batch_size(self) -> int:
        return max(1, _HELD_AT_ONCE >> self.words.qubits)

    def _batches(self) -> Iterator[tuple[int, Array]]:
        for first in range(0, len(self.settings), self._batch_size):
            batch = first // self._batch_size
            yield first, np.flatnonzero(self._circuit // self._batch_size == batch)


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
