"""How well a device's measurements fit the circuits that it was sent."""

import math
from collections.abc import Callable, Hashable

from pl_qite.measurement.chi_squared import ChiSquaredTests, Counts
from pl_qite.support.arrays import EPSILON

CountsFor = Callable[[int], dict[Hashable, Counts]]  # from a number of shots

_HARMLESS_DEVIATION = 1e-3  # a tenth of the error at which a run warns
# No mitigation is right to within shot noise, so it is judged by the size of what it leaves.
_HARMLESS_AFTER_MITIGATION, _NOISE_MARGIN = 0.03, 2.5
_MOST_NOISE = 0.3  # that may excuse a deviation, since mitigation can magnify noise without end
_ENOUGH_SIGNAL = 1 / 3  # with less, the result owes more to mitigation than to the device


class Agreement:
    """The verdict on one device over a run. Deviations are distances in amplitude.

    Attributes:
        deviation: the largest in the present step.
        noise_share: the least share of one in the present step that shot noise accounts for.
        unexplained: the largest so far that shot noise does not account for, or zero.
        unreadable: whether calibration found a wire whose outcomes say next to nothing.
    """

    def __init__(self, shots: int | None) -> None:
        self._shots, self._fit = shots, ChiSquaredTests()
        self.deviation, self.noise_share, self.unexplained = 0.0, 1.0, 0.0
        self.unreadable = False
        self._allowed = _HARMLESS_AFTER_MITIGATION
        self._faintest = 1.0, 0

    def start_step(self) -> None:
        self.deviation, self.noise_share = 0.0, 1.0

    def observe(self, deviation: float) -> None:
        """Count a deviation towards the present step, without judging it."""
        self.deviation = max(self.deviation, deviation)

    def judge(self, deviation: float, noise: float, counts: CountsFor | None) -> None:
        """Judge a deviation, of which shot noise would explain about ``noise``."""
        self.observe(deviation)
        if self._shots and counts:
            self.test(counts(self._shots))
        else:
            self.note(deviation)
        if self._shots and self.unexplained:
            self.share(noise, deviation)

    def judge_mitigated(self, deviation: float, noise: float) -> None:
        """The same after mitigation."""
        self.observe(deviation)
        self.test_mitigated(deviation, min(_NOISE_MARGIN * noise, _MOST_NOISE))
        if self._shots:
            self.share(noise, deviation)

    def test_mitigated(self, misfit: float, chance: float = 0.0) -> None:
        """Record a misfit, if it is more than mitigation may leave and ``chance`` may add."""
        if misfit > self._allowed + chance:
            self.note(misfit)

    def allow(self, leftover: float) -> None:
        """Say how much of the gates' noise mitigation may leave in the present batch."""
        self._allowed = _HARMLESS_AFTER_MITIGATION + leftover

    def note_survival(self, survival: float, cnots: int) -> None:
        """Record the share of the signal that survived so many CNOTs."""
        self._faintest = min(self._faintest, (survival, cnots))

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

    def warnings(self) -> dict[str, str]:
        """What is wrong with the device so far, by cause."""
        found = {}
        if self.unreadable:
            found["readout"] = (
                "The device failed its calibration: on some wire, it cannot prepare 0 and 1 and "
                "tell them apart. Its results mean nothing. Use other qubits, or another device."
            )
        elif self._faintest[0] < _ENOUGH_SIGNAL:
            found["signal"] = _faint_message(*self._faintest)
        if self.unexplained:
            found["deviation"] = (
                "The measurements do not fit the circuit that was sent: they are "
                f"{self.unexplained:.2g} from it in amplitude, more than shot noise explains. The "
                "device is noisy or faulty, which error_estimate and std do not cover. Wrap it in "
                "Hardware(device) if you have not; or use fewer qubits, or another device."
            )
        return found


def _faint_message(survival: float, cnots: int) -> str:
    borne = cnots * math.log(_ENOUGH_SIGNAL) / math.log(max(survival, EPSILON))
    return (
        f"Only {max(survival, 0):.0%} of the signal survives the device's noise, which is too "
        f"little to mitigate. The circuit has {cnots:,} CNOTs, and the device can bear about "
        f"{int(borne):,}. Use fewer qubits, fuse=True or max_cnots, or another device."
    )
