"""Pauli expectations on a few wires, and the density matrix that they add up to."""

import functools
import itertools
import math

import numpy as np

from pl_qite.support import limits
from pl_qite.support.arrays import Array, walsh_hadamard
from pl_qite.support.pauli import POWERS_OF_I, PauliSum


def check_window(qubits: int) -> None:
    """Refuse a window that would take too many circuits."""
    if qubits > limits.WINDOW_QUBITS:
        raise ValueError(
            f"measure='pauli' would need every Pauli word on {qubits} wires, up to {3**qubits:,} "
            f"circuits a round, past the limit of {limits.WINDOW_QUBITS} wires. Use "
            "measure='bases', or a smaller domain."
        )


@functools.cache
def settings(qubits: int, real: bool) -> tuple[str, ...]:
    """Bases that cover every word. A real state has no part in words with an odd number of Ys."""
    check_window(qubits)
    words = map("".join, itertools.product("ZXY", repeat=qubits))
    return tuple(word for word in words if not real or word.count("Y") % 2 == 0)


@functools.lru_cache(maxsize=32)
def _words_read(bases: tuple[str, ...]) -> Array:
    """For each basis and each subset of its qubits, the word that the subset's parity reads."""
    letters = PauliSum.from_words(bases)
    subsets = np.arange(1 << letters.qubits)
    return ((letters.x[:, None] & subsets) << letters.qubits | letters.z[:, None] & subsets).ravel()


def expectations(probabilities: Array, bases: tuple[str, ...]) -> Array:
    """``table[x, z]`` for the word with those masks, averaged over the bases that read it."""
    size, words = probabilities.shape[1], _words_read(bases)
    sums = np.bincount(words, walsh_hadamard(probabilities).ravel(), size**2)
    return (sums / np.maximum(np.bincount(words, minlength=size**2), 1)).reshape(size, size)


def density(table: Array, real: bool) -> Array:
    """ρ = Σ ⟨σ⟩σ / 2**qubits."""
    masks = np.arange(len(table))
    weights = table * POWERS_OF_I[np.bitwise_count(masks[:, None] & masks) % 4]
    stripes = walsh_hadamard(weights.real if real else weights) / len(table)
    return stripes[masks[:, None] ^ masks, masks]


def expected(density: Array) -> Array:
    """The inverse of ``density``."""
    masks = np.arange(len(density))
    weights = walsh_hadamard(density[masks, masks[:, None] ^ masks])
    return (weights * POWERS_OF_I[np.bitwise_count(masks[:, None] & masks) % 4]).real


def times_read(bases: tuple[str, ...]) -> Array:
    """``table[x, z]``: how many of the bases read each word."""
    size = 1 << len(bases[0])
    return np.bincount(_words_read(bases), minlength=size**2).reshape(size, size)


def variance(probabilities: Array, bases: tuple[str, ...], words: PauliSum) -> float:
    """The variance of a sum of words as ``expectations`` estimates it, for one shot a basis."""
    weights = np.zeros((probabilities.shape[1],) * 2)
    weights[words.x, words.z] = words.coefficients.real / times_read(bases)[words.x, words.z]
    values = walsh_hadamard(weights.ravel()[_words_read(bases)].reshape(probabilities.shape))
    means = (probabilities * values).sum(axis=1, keepdims=True)
    return float((probabilities * (values - means) ** 2).sum())


def noise(qubits: int, shots: int | None) -> float:
    """The Frobenius norm of the shot noise in ``density``."""
    return math.sqrt((5 / 3) ** qubits / shots) if shots else 0.0
