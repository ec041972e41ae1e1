"""How well a device's measurements fit the circuits that it was sent."""

from collections.abc import Callable, Hashable

from pl_qite.measurement.chi_squared import ChiSquaredTests, Counts
from pl_qite.support.arrays import EPSILON

CountsFor = Callable[[int], dict[Hashable, Counts]]  # from a number of shots

_HARMLESS_DEVIATION = 1e-3  # a tenth of the error at which a run warns
# No noise model fits a processor to within shot noise, so mitigation is judged by what it leaves.
_HARMLESS_AFTER_MITIGATION, _NOISE_MARGIN = 0.04, 2.5
_MOST_NOISE = 0.3  # that may excuse a deviation, since mitigation can magnify noise without end


class Agreement:
    """The verdict on one device over a run. Deviations are distances in amplitude.

    Attributes:
        deviation: the largest in the present step.
        noise_share: the least share of one in the present step that shot noise accounts for.
        unexplained: the largest so far that shot noise does not account for, or zero.
    """

    def __init__(self, shots: int | None, *, mitigated: bool) -> None:
        self._shots, self._mitigated, self._fit = shots, mitigated, ChiSquaredTests()
        self.deviation, self.noise_share, self.unexplained = 0.0, 1.0, 0.0

    def start_step(self) -> None:
        self.deviation, self.noise_share = 0.0, 1.0

    def observe(self, deviation: float) -> None:
        """Count a deviation towards the present step, without judging it."""
        self.deviation = max(self.deviation, deviation)

    def judge(self, deviation: float, noise: float, counts: CountsFor | None) -> None:
        """Judge a deviation, of which shot noise would explain about ``noise``."""
        self.observe(deviation)
        if self._mitigated:
            if deviation > _HARMLESS_AFTER_MITIGATION + min(_NOISE_MARGIN * noise, _MOST_NOISE):
                self.note(deviation)
        elif self._shots and counts:
            self.test(counts(self._shots))
        else:
            self.note(deviation)
        if self._shots and (self.unexplained or self._mitigated):
            self.share(noise, deviation)

    def test(self, counts: dict[Hashable, Counts]) -> float:
        """Put outcomes to the χ² tests, and return the deviation that these find."""
        self.note(misfit := self._fit.misfit(counts))
        return misfit

    def note(self, deviation: float) -> None:
        """Record a deviation that shot noise does not explain."""
        if deviation > _HARMLESS_DEVIATION:
            self.unexplained = max(self.unexplained, deviation)

    def share(self, noise: float, deviation: float) -> None:
        """Record how much of a deviation is shot noise."""
        self.noise_share = min(self.noise_share, noise / max(deviation, noise, EPSILON))


def deviation_message(deviation: float) -> str:
    """The warning for an ``unexplained`` deviation."""
    return (
        f"The measurements do not fit the circuit that was sent: they are {deviation:.2g} from it "
        "in amplitude, more than shot noise explains. The device is noisy or faulty, which "
        "error_estimate and std do not cover. Wrap it in Hardware(device) if you have not; or use "
        "fewer qubits, or another device."
    )
