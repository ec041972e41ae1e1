"""The energy, for the methods that never read a whole state."""

import math
from functools import cached_property

from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.reader import DeviceReader
from pl_qite.methods.base import Scheme
from pl_qite.methods.wired_operator import WiredOperator
from pl_qite.states.mps import State
from pl_qite.support import limits
from pl_qite.templates.circuit import Circuit


class ByWords(Scheme):
    """A scheme that measures ⟨H⟩ as a sum of Pauli words."""

    def measure_energy(
        self, circuit: Circuit, reader: DeviceReader, noise: State | None
    ) -> tuple[float, float]:
        plan = self._energy_plan
        values, variance = reader.measure_words(circuit, plan)
        return float(values @ plan.words.coefficients.real), math.sqrt(variance)

    @cached_property
    def _energy_plan(self) -> MaskPlan:
        wide = self.problem.register.qubits > limits.FEW_WIRES
        return MaskPlan(WiredOperator(self.problem).words(), fewest=wide)
