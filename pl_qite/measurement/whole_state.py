"""The ways to read a whole state. Each starts from ψ, the state that the circuit should hold."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pl_qite.measurement import bases
from pl_qite.measurement.chi_squared import tables_of_bases
from pl_qite.measurement.estimator import LinearEstimator, Reading
from pl_qite.measurement.likelihood import most_likely
from pl_qite.measurement.outcomes import NEARLY_EXACT, Outcomes
from pl_qite.measurement.samples import Samples
from pl_qite.measurement.stair_check import checked_stairs
from pl_qite.states.mps import State
from pl_qite.support.arrays import aligned, as_vector, length, unit
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.simulation import Simulation


class WayToRead(Protocol):
    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        """Measure a circuit, and tell the run's ``agreement`` how well the answer fits ψ."""


class FromStateVector:
    """Asks a simulator for its state."""

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        state = aligned(outcomes.backend.state(sent), psi)
        deviation = length(state - psi)
        outcomes.agreement.note(deviation)
        return Reading(unit(state.real if psi.dtype.kind == "f" else state), deviation)


class FromProbabilities:
    """Takes exact probabilities in the n + 1 bases."""

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        table = outcomes.probabilities(sent, all_bases(sent, psi), tuple(range(sent.qubits)))
        roots = np.maximum(table, 0)
        np.sqrt(roots, out=roots)
        state, deviation = bases.estimate(roots, as_vector(psi))
        if deviation > NEARLY_EXACT:
            state, _ = bases.estimate(roots, as_vector(psi), bases.NOISY_PASSES)
        outcomes.judge(deviation)
        return Reading(state, deviation)


@dataclass(frozen=True)
class FromSamples:
    """Takes samples in the same bases."""

    kind: type[Samples]

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        samples = self._samples(outcomes, sent, all_bases(sent, psi))
        misfit = outcomes.agreement.test(tables_of_bases(psi, samples))
        deviates = bool(outcomes.agreement.unexplained)
        if deviates:
            state, background = most_likely(psi, samples, misfit)
            estimator = LinearEstimator(samples.around(state), samples, background)
        else:
            estimator = LinearEstimator(samples.around(psi), samples)
            state = psi + estimator.deviation()
        return Reading(state, length(state - psi), deviates, estimator.replicas)

    def _samples(self, outcomes: Outcomes, sent: Circuit, settings: tuple[str, ...]) -> Samples:
        shots = outcomes.backend.shots
        assert shots
        if self.kind.tabulates(sent.qubits):
            table = outcomes.probabilities(sent, settings, tuple(range(sent.qubits)))
            return self.kind.from_table(table, shots)
        bits, weights, _ = outcomes.weighted_shots(sent, settings)
        return self.kind.from_bits(bits, weights, shots)


@dataclass(frozen=True)
class ByUndoing:
    """Takes exact expectations, for a device that can give nothing else."""

    simulation: Simulation
    turns: Iterator[int] = field(default_factory=itertools.count)

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        known = self.simulation.merged(sent).staircase
        stairs, misfit = checked_stairs(outcomes.backend, sent, known, next(self.turns))
        outcomes.agreement.note(misfit)
        if stairs is None:
            return Reading(psi)
        state = aligned(outcomes.backend.register.prepared(stairs), psi)
        deviation = length(state - psi)
        outcomes.agreement.note(deviation)
        return Reading(state, deviation)


def all_bases(sent: Circuit, psi: State) -> tuple[str, ...]:
    """The settings that fix a state near ψ."""
    return bases.settings(sent.qubits, psi.dtype.kind == "f")
