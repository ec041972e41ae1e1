"""Matrix elements between the directions in which an ansatz can move, from Hadamard tests.

In the state (|V⟩|0⟩ + |W⟩|1⟩)/√2, a Pauli word σ has ⟨V|σ|W⟩ = ⟨σ ⊗ X⟩ + i⟨σ ⊗ Y⟩. So one state
serves every operator, and words that commute share a circuit.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.outcomes import Outcomes
from pl_qite.measurement.tangents import Operators, Pair
from pl_qite.measurement.words import has_tables, measure_words
from pl_qite.support.arrays import Array
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.ansatz import Link
from pl_qite.templates.base import Gates
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.hadamard_test import STATE, Directions, Joined

_BATCH, _HELD_AT_ONCE = 4096, 2**22  # circuits, and their probabilities

Terms = Iterator[tuple[Array, Array]]  # keys of words and their weights, with a row for each sum


class _Sums(NamedTuple):
    """Words to measure, and a row of weights on them for each number that is wanted."""

    plan: MaskPlan
    weights: sparse.csr_array


class MeasuredTangents:
    """The answers from the device's outcomes. With ``real``, every direction is a real vector."""

    def __init__(self, outcomes: Outcomes, circuit: Circuit, *, real: bool) -> None:
        self._outcomes, self._directions, self._real = outcomes, Directions(circuit), real
        if outcomes.backend.applies_matrices:
            self._directions.merge()

    @property
    def noise(self) -> float:
        return math.sqrt(self._outcomes.over_shots(1.0))

    def between(self, pairs: Sequence[Pair], operators: Operators) -> Array:
        return self._measured(pairs, _plain, operators)

    def beside(self, directions: Sequence[int], pool: PauliSum, operators: Operators) -> Array:
        pairs = [(STATE, direction) for direction in directions]
        values = self._measured(pairs, _after_words, (pool, *operators))
        return values.reshape(len(operators), len(pool), len(pairs))

    def along(self, pool: PauliSum, operator: PauliSum) -> Array:
        return self._measured([(STATE, STATE)], _between_words, (pool, operator))[:, 0]

    def append(self, rotation: Link) -> int:
        self._directions.links.append(rotation)
        return len(self._directions.links) - 1

    def _measured(
        self, pairs: Sequence[Pair], terms: Callable[..., Terms], operators: Operators
    ) -> Array:
        """A column of sums for each pair. A direction with itself needs no spare wire."""
        columns: dict[int, Array] = {}
        for spare in (False, True):
            if places := [k for k, (V, W) in enumerate(pairs) if (V != W) == spare]:
                plan, weights = _sums(terms, operators, spare=spare, real=self._real)
                whole = bool((plan.words.supports > 1).any())  # else only the spare wire is read
                circuits = [
                    self._directions.pair(V, W, whole=whole)
                    if spare
                    else self._directions.single(V)
                    for V, W in (pairs[place] for place in places)
                ]
                means = self._means(circuits, plan)
                columns |= {k: weights @ mean for k, mean in zip(places, means, strict=True)}
        return np.array([columns[place] for place in range(len(pairs))]).T

    def _means(self, circuits: Sequence[Sequence[Gates]], plan: MaskPlan) -> Iterator[Array]:
        """The words' means after each circuit. Many circuits go in one batch, where they fit."""
        qubits, no_sums = plan.words.qubits, np.empty((0, len(plan.words)))
        size = min(_BATCH, _HELD_AT_ONCE >> qubits) // max(len(plan.settings), 1)
        if not plan.settings:
            yield from np.empty((len(circuits), 0))
        elif not size or not has_tables(self._outcomes, qubits):
            for parts in circuits:
                joined = Circuit.of(Joined(parts, range(qubits)))
                yield measure_words(self._outcomes, joined, plan, no_sums).values
        else:
            for first in range(0, len(circuits), size):
                tables = self._outcomes.of_parts(circuits[first : first + size], plan.settings)
                yield from plan.means_of(tables.reshape(-1, len(plan.settings), 1 << qubits))


def _plain(*operators: PauliSum) -> Terms:
    """Each O."""
    return ((operator.keys[None], operator.coefficients[None]) for operator in operators)


def _after_words(pool: PauliSum, *operators: PauliSum) -> Terms:
    """iσ·O for each O and each σ."""
    return (
        replace(pool, coefficients=1j * pool.coefficients).products(operator)
        for operator in operators
    )


def _between_words(pool: PauliSum, operator: PauliSum) -> Terms:
    """σ·O·σ for each σ."""
    signs = pool.commutation_signs(operator)
    yield np.broadcast_to(operator.keys, signs.shape), signs * operator.coefficients


@functools.lru_cache(maxsize=12)
def _sums(terms: Callable[..., Terms], operators: Operators, *, spare: bool, real: bool) -> _Sums:
    """The real part of each sum, between a test's two branches or with no ``spare`` wire."""
    qubits, parts, count = operators[0].qubits, [], 0
    for keys, weights in terms(*operators):
        parts.append((count + np.indices(keys.shape)[0].ravel(), keys.ravel(), weights.ravel()))
        count += len(keys)
    rows, keys, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    words = replace(PauliSum.from_keys(keys, qubits), coefficients=weights.real)
    if spare:
        wider = words.placed(0, qubits + 1)
        x, z = np.tile(wider.x | 1, 2), np.concatenate([wider.z, wider.z | 1])
        words = PauliSum(qubits + 1, x, z, np.concatenate([weights.real, -weights.imag]))
        rows = np.tile(rows, 2)
    used = (words.coefficients != 0) & ~(real & (words.y_counts % 2 == 1))
    needed, columns = np.unique(words.keys[used], return_inverse=True)
    entries = words.coefficients[used], (rows[used], columns)
    return _Sums(
        MaskPlan(PauliSum.from_keys(needed, words.qubits), fewest=True),
        sparse.csr_array(entries, shape=(count, needed.size)),
    )
