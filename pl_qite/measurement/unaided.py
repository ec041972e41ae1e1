"""The reader of a run that keeps no classical copy of its state."""

from typing import NoReturn

from pl_qite.measurement import words
from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.outcomes import Outcomes
from pl_qite.measurement.reader import DeviceReader
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array
from pl_qite.templates.circuit import Circuit


class UnaidedReader(DeviceReader):
    """Gives Pauli expectations and overlaps, and has nothing to check them against."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.backend, self.agreement = outcomes.backend, outcomes.agreement
        self.shots = self.backend.shots
        self._outcomes, self._as_sent = outcomes, lambda circuit: circuit

    @property
    def simulation(self) -> NoReturn:  # type: ignore[override]
        raise RuntimeError("The method asked for the simulation, which simulate=False leaves out")

    def measure_words(self, circuit: Circuit, plan: MaskPlan) -> tuple[Array, float]:
        values, covariance = self.means(circuit, plan, plan.words.coefficients.real[None])
        return values, float(covariance[0, 0])

    def overlap(self, circuit: Circuit, state: State) -> words.Overlap:
        return words.overlap_by_spare_wire(self._outcomes, circuit, state)
