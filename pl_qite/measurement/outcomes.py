"""A device's probabilities, as they come or with their errors mitigated."""

import math
from collections.abc import Sequence

import numpy as np

from pl_qite.devices.backend import Backend
from pl_qite.measurement.agreement import Agreement, CountsFor
from pl_qite.measurement.chi_squared import check_exact
from pl_qite.measurement.mitigation import Mitigator
from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array
from pl_qite.templates.circuit import Circuit

NEARLY_EXACT = 1e-7  # a deviation whose square is rounding


class Outcomes:
    """The probabilities as the device gives them.

    Attributes:
        agreement: how well they have fitted their circuits so far.
        signal: the share of the last batch's signal that survived the noise.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.agreement = Agreement(backend.shots, mitigated=False)
        self.signal = 1.0
        self._last = np.empty(0)

    def probabilities(
        self,
        sent: Circuit,
        settings: tuple[str, ...],
        wires: tuple[int, ...],
        extra: Sequence[Block] = (),
    ) -> Array:
        """One batch: the outcomes on ``wires`` in each basis, after ``extra`` unitaries."""
        self._last = self.backend.probabilities(sent, settings, wires, extra)
        return self._last

    def judge(self, deviation: float, noise: float = 0.0, counts: CountsFor | None = None) -> None:
        """Judge the last batch, which lay so far from its circuit's own outcomes."""
        if deviation > NEARLY_EXACT and not self.backend.shots:
            check_exact(self._last)
        self.agreement.judge(deviation, noise, counts)

    def over_shots(self, variance: float) -> float:
        """The variance of a mean over the last batch, from that of one shot."""
        return max(variance, 0) / self.signal**2 / (self.backend.shots or math.inf)


class MitigatedOutcomes(Outcomes):
    """The probabilities with the device's noise taken off."""

    def __init__(self, backend: Backend, mitigator: Mitigator) -> None:
        super().__init__(backend)
        self.agreement = Agreement(backend.shots, mitigated=True)
        self._mitigator = mitigator

    def probabilities(
        self,
        sent: Circuit,
        settings: tuple[str, ...],
        wires: tuple[int, ...],
        extra: Sequence[Block] = (),
    ) -> Array:
        mitigated = self._mitigator.probabilities(sent, settings, wires, extra)
        self.signal = mitigated.fidelity
        return mitigated.probabilities

    def judge(self, deviation: float, noise: float = 0.0, counts: CountsFor | None = None) -> None:
        self.agreement.judge(deviation, noise, counts)
