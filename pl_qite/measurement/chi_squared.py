"""Whether sampled outcomes fit the circuits that were sent, in each round and over a whole run.

Outcomes are sorted into small tables whose probabilities are known exactly, and each table gets
Pearson's χ² test. Adding up a run's tables brings out an error too small for any one round.
"""

import math
from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pl_qite.measurement import bases
from pl_qite.measurement.samples import Samples
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, reduced_density

_FALSE_ALARMS = 1e-3  # the chance that a perfect device is blamed, over a run of any length
_RARE = 3.0  # added to each expected count, since χ² overrates a chance hit on a rare outcome
_MOST_SHOTS, _LEAST_DISTINCT = 10**6, 5  # fewer distinct fractions can be exact by design
_SIGMAS = 5  # of χ², which is skewed
_BLOCK = 6  # adjacent wires in one table
_LEVELS = np.array([0.1, 0.3, 1.0, 2.0, 4.0])  # of an outcome's probability, times 2ⁿ


class Counts(NamedTuple):
    """Counts, with a row for each table."""

    observed: Array
    expected: Array


class ChiSquaredTests:
    """Keeps the sums of a run's tables."""

    def __init__(self) -> None:
        self._pooled: dict[Hashable, Array] = {}
        self._rounds = 0

    def misfit(self, tables: dict[Hashable, Counts]) -> float:
        """Add a round. Return the largest distance in amplitude that chance does not explain."""
        self._rounds += 1
        # The rounds' chances add up to one, and each is shared among two tests of every table.
        chance = _FALSE_ALARMS / (self._rounds * (self._rounds + 1))
        chance /= 2 * sum(len(table.observed) for table in tables.values())
        worst = 0.0
        for name, table in tables.items():
            counts, key = np.array(table), (name, table.observed.shape)
            self._pooled[key] = self._pooled.get(key, 0) + counts
            observed, expected = np.hstack([counts, self._pooled[key]])
            worst = max(worst, _misfit(observed, expected, chance))
        return worst


def _misfit(observed: Array, expected: Array, chance: float) -> float:
    expected = np.maximum(expected, 0)
    chi_squared = ((observed - expected) ** 2 / (expected + _RARE)).sum(axis=1)
    freedom = np.maximum((expected / (expected + _RARE)).sum(axis=1), 1)
    if not (failed := chdtrc(freedom, chi_squared) < chance).any():
        return 0.0
    squares = (np.sqrt(np.maximum(observed[failed], 0)) - np.sqrt(expected[failed])) ** 2
    return math.sqrt((squares.sum(axis=1) / expected[failed].sum(axis=1)).max())


def distance(observed: Array, expected: Array, variances: Array, background: float) -> float:
    """The least distance in amplitude between mitigated frequencies and the worst row's own.

    It is χ² less what shot noise could have added. A ``background`` share of noise is put under
    every outcome, since mitigation cannot empty those that the state rules out.
    """
    totals = expected.sum(axis=1, keepdims=True)
    weights = 1 / (4 * totals * (np.maximum(expected, 0) + background * totals / expected.shape[1]))
    noise = weights * variances
    chance = noise.sum(axis=1) + _SIGMAS * np.sqrt(2 * (noise**2).sum(axis=1))
    squares = (weights * (observed - expected) ** 2).sum(axis=1) - chance
    return math.sqrt(np.clip(squares.max(), 0, 2))


def two_sided(observed: Array, expected: Array, shots: Array | int) -> Counts:
    """The tables of Pauli words, from their measured and expected values."""
    signs, totals = np.array([1, -1]), np.reshape(shots, (-1, 1))
    return Counts(*(totals * (1 + v[:, None] * signs) / 2 for v in (observed, expected)))


def tables_of_bases(psi: State, samples: Samples) -> dict[Hashable, Counts]:
    """Counts for each block of wires, for each wire, and for how probable the outcomes were."""
    tables: dict[Hashable, Counts] = {}
    singles = []
    for wires in _blocks(samples.qubits):
        tables[wires] = block = _block_tables(reduced_density(psi, wires), samples, wires)
        # Its bases are independent, so together they show what is too faint in each.
        tables["joint", wires] = Counts(*(counts.reshape(1, -1) for counts in block))
        ones = np.arange(1 << len(wires))[:, None] >> np.arange(len(wires))[::-1] & 1
        split = np.array(block) @ np.stack([1 - ones, ones], axis=2).reshape(len(ones), -1)
        split = split.reshape(2, -1, len(wires), 2)
        # Row k + 1 turns wire k. Every row that does not turn a wire reads it in Z.
        turned = np.tile(np.eye(len(wires), dtype=bool), (2, 1))[: split.shape[1] - 1]
        singles += [
            split[:, 1:][:, turned],
            split.sum(axis=1) - (split[:, 1:] * turned[..., None]).sum(axis=1),
        ]
    tables["wires"] = Counts(*np.hstack(singles))
    if samples.qubits > _BLOCK:
        # Rough data looks uniform on every block, but not outcome by outcome.
        for observed, expected in samples.by_probability(psi, _LEVELS):
            tables["levels"] = Counts(observed[None], expected[None])
    return tables


def _blocks(qubits: int) -> Iterator[range]:
    count = math.ceil(qubits / _BLOCK)
    return (range(k * qubits // count, (k + 1) * qubits // count) for k in range(count))


def _block_tables(density: Array, samples: Samples, wires: range) -> Counts:
    """A table for each of the block's own bases. The first takes every basis that reads it in Z."""
    expected = bases.probabilities(density, real=samples.real)
    inside = (samples.turned_wire >= wires.start) & (samples.turned_wire < wires.stop)
    row = 1 + samples.turned_wire - wires.start + len(wires) * (samples.basis > samples.qubits)
    cells = inside * row * len(density) + samples.on(wires)
    observed = np.bincount(cells, samples.frequencies, expected.size).reshape(expected.shape)
    expected[0] *= samples.bases - len(expected) + 1
    return Counts(samples.shots * observed, samples.shots * expected)


def check_exact(probabilities: Array) -> None:
    """Stop if probabilities that should be exact, and do not fit, are counts of samples."""
    values = np.unique(probabilities.round(13))
    few = values[:: len(values) // 16 + 1].tolist()
    shots = math.lcm(*(Fraction(v).limit_denominator(_MOST_SHOTS).denominator for v in few))
    plausible = len(values) >= _LEAST_DISTINCT and shots <= _MOST_SHOTS
    if plausible and np.allclose(values, np.round(values * shots) / shots, rtol=0, atol=1e-12):
        raise RuntimeError(
            "The device is sampling, though it was taken for exact. Set shots, for example "
            f"shots={shots}"
        )
