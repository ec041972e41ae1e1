"""The ways to read a whole state. Each starts from ψ, the state that the circuit should hold."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pl_qite.measurement import bases
from pl_qite.measurement.chi_squared import tables_of_bases
from pl_qite.measurement.estimator import LinearEstimator, Reading
from pl_qite.measurement.likelihood import most_likely
from pl_qite.measurement.mitigated_reading import mitigated_reading
from pl_qite.measurement.mitigation import Mitigator
from pl_qite.measurement.outcomes import NEARLY_EXACT, Outcomes
from pl_qite.measurement.samples import Samples
from pl_qite.measurement.stair_check import read_by_undoing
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
        table = outcomes.probabilities(sent, _settings(sent, psi), tuple(range(sent.qubits)))
        roots = np.maximum(table, 0)
        np.sqrt(roots, out=roots)
        state, deviation = bases.estimate(roots, as_vector(psi))
        if deviation > NEARLY_EXACT:
            state, _ = bases.estimate(roots, as_vector(psi), bases.NOISY_PASSES)
        outcomes.judge(deviation)
        return Reading(state, deviation)


@dataclass(frozen=True)
class FromSamples:
    """Takes samples in the same bases. With ``mitigate``, a uniform background is left out."""

    kind: type[Samples]
    mitigate: bool

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        samples = self.kind.measured(outcomes.backend, sent, _settings(sent, psi))
        misfit = outcomes.agreement.test(tables_of_bases(psi, samples))
        deviates = bool(outcomes.agreement.unexplained)
        if deviates:
            state, background = most_likely(psi, samples, misfit, mitigate=self.mitigate)
            estimator = LinearEstimator(samples.around(state), samples, background)
        else:
            estimator = LinearEstimator(samples.around(psi), samples)
            state = psi + estimator.deviation()
        return Reading(state, length(state - psi), deviates, estimator.replicas)


@dataclass(frozen=True)
class FromMitigatedSamples:
    """Takes the same samples, with the fitted noise taken off them."""

    mitigator: Mitigator

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        assert outcomes.backend.shots
        table = self.mitigator.probabilities(sent, _settings(sent, psi), tuple(range(sent.qubits)))
        reading = mitigated_reading(as_vector(psi), table, outcomes.backend.shots)
        replicas = np.asarray(reading.replicas)
        outcomes.judge(reading.deviation, length(replicas) / math.sqrt(len(replicas)))
        return reading


@dataclass(frozen=True)
class ByUndoing:
    """Takes exact expectations, for a device that can give nothing else."""

    simulation: Simulation

    def read(self, outcomes: Outcomes, sent: Circuit, psi: State) -> Reading:
        corrected = read_by_undoing(outcomes.backend, sent, self.simulation.merged(sent).staircase)
        if corrected is None:
            return Reading(psi)
        state = aligned(outcomes.backend.register.prepared(corrected), psi)
        deviation = length(state - psi)
        outcomes.agreement.note(deviation)
        return Reading(state, deviation)


def _settings(sent: Circuit, psi: State) -> tuple[str, ...]:
    return bases.settings(sent.qubits, psi.dtype.kind == "f")
