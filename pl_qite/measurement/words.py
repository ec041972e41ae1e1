"""Means of Pauli words and overlaps, from any device and on any number of wires."""

import functools
from typing import NamedTuple

import numpy as np
import pennylane as qml

from pl_qite.measurement.masks import MaskPlan, Means, Settings, Shots
from pl_qite.measurement.outcomes import Outcomes
from pl_qite.states.mps import State
from pl_qite.states.staircase import Staircase
from pl_qite.support import limits
from pl_qite.support.arrays import Array, length
from pl_qite.support.pauli import PauliSum
from pl_qite.synthesis.isometries import complete
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.interference import Interference
from pl_qite.templates.simulation import exact_preparation

_SAMPLED_TABLE = 16  # wires, past which a table of all outcomes is far longer than the shots
_NEGLIGIBLE = 1e-8  # a length whose square is rounding


class Overlap(NamedTuple):
    """⟨w|ψ⟩ as it was measured."""

    value: complex
    variance: float


def measure_words(outcomes: Outcomes, sent: Circuit, plan: MaskPlan, weights: Array) -> Means:
    """Each word's mean, and the covariance of the sum by each row of ``weights``."""
    backend, wires = outcomes.backend, tuple(range(sent.qubits))

    def draw(settings: Settings) -> Shots:
        drawn = outcomes.weighted_shots(sent, settings)
        return zip(drawn.bits, drawn.weights, strict=True)

    if has_tables(outcomes, sent.qubits):
        tables = functools.partial(outcomes.probabilities, sent, wires=wires)
        return plan.from_tables(tables, outcomes.covariance, weights)
    if backend.shots:
        means = plan.from_shots(draw, weights, backend.shots)
        return Means(means.values, means.covariance / backend.shots)
    values, asked = np.ones(len(plan.words)), plan.words.supports != 0
    operators = plan.words[asked].operators(wires)
    values[asked] = backend.expectations(sent, (), operators, len(plan.settings))
    return Means(values, np.zeros((len(weights),) * 2))


def overlap_beside(outcomes: Outcomes, sent: Circuit, w: State, expected: State) -> Overlap:
    """⟨w|ψ⟩ for a unit vector w, with the phase of ψ taken from the ``expected`` state r.

    The chances of finding ψ in w + r and in w − r differ by 4·Re ⟨ψ|w⟩⟨r|ψ⟩. That takes no spare
    wire, and two circuits for each of the real and the imaginary part.
    """
    real = w.dtype.kind == expected.dtype.kind == "f"
    value, variance = 0j, 0.0
    for part in (1,) if real else (1, 1j):
        for sign in (1, -1):
            mixed = w * part + expected * sign
            if (size := length(mixed)) > _NEGLIGIBLE:
                chance, its_variance = _chance_of(outcomes, sent, Staircase.fit(mixed / size))
                value += part * sign * size**2 / 4 * chance
                variance += (size**2 / 4) ** 2 * its_variance
    return Overlap(value, variance)


def overlap_by_spare_wire(outcomes: Outcomes, circuit: Circuit, w: State) -> Overlap:
    """The same by a Hadamard test, which needs no expected state."""
    wires = range(circuit.qubits + 1)
    with qml.QueuingManager.stop_recording():
        both = Circuit.of(Interference([exact_preparation(w)], circuit.templates(), wires))
    letters = "X" if circuit.real and w.dtype.kind == "f" else "XY"
    words = PauliSum.from_words(["I" * circuit.qubits + letter for letter in letters])
    values, covariance = measure_words(outcomes, both, MaskPlan(words), np.eye(len(words)))
    return Overlap(complex(*values), float(np.trace(covariance)))


def has_tables(outcomes: Outcomes, qubits: int) -> bool:
    """Whether to ask for the probability of every outcome."""
    backend = outcomes.backend
    most = _SAMPLED_TABLE if backend.shots else limits.QUBITS
    return qubits <= most and not backend.is_tensor


def _chance_of(outcomes: Outcomes, sent: Circuit, state: Staircase) -> tuple[float, float]:
    """The chance of all zeros once the state's stairs are undone, and its variance."""
    undoing = [(complete(isometry).conj().T, places) for isometry, places in state.blocks()[::-1]]
    backend, wires = outcomes.backend, tuple(range(sent.qubits))
    if has_tables(outcomes, sent.qubits):
        table = outcomes.probabilities(sent, ("Z" * sent.qubits,), wires, undoing)
        return float(table[0, 0]), outcomes.covariance(np.eye(1, table.size)[None]).item()
    if backend.shots:
        (bits,), (weights,), _ = outcomes.weighted_shots(sent, ("Z" * sent.qubits,), undoing)
        found = ~bits.any(axis=1)
        chance = float(weights @ found)
        return chance, float(weights**2 @ (found - chance) ** 2)
    with qml.QueuingManager.stop_recording():
        zeros = qml.prod(*(qml.Hermitian(np.diag([1.0, 0.0]), wire) for wire in wires))
    return float(backend.expectations(sent, undoing, [zeros], 1)[0]), 0.0
