"""What is read from the device at a saved time."""

from collections.abc import Sequence
from typing import Protocol

from pl_qite.engine.error_bars import ErrorBars
from pl_qite.engine.run import Run
from pl_qite.engine.total_noise import total_noise
from pl_qite.history.record import ErrorParts, Snapshot
from pl_qite.measurement.energy import Noise, unbiased_energy
from pl_qite.pde.layout import energy_of
from pl_qite.support.arrays import ratio

_LOG_NOTHING = -800.0  # a field this small is zero as a float, even if it is far off


class Part(Protocol):
    """One thing that a saved time holds."""

    def added_to(self, snapshot: Snapshot, run: Run) -> Snapshot: ...


class SavedTime:
    """Measures each of its parts, and adds them to the record together."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts

    def save(self, run: Run) -> None:
        snapshot = Snapshot(
            time=run.time,
            steps=len(run.record.steps),
            error=ErrorParts(),
            state=None,
            std=None,
            walls=run.problem.wall_values(run.time),
        )
        for part in self._parts:
            snapshot = part.added_to(snapshot, run)
        run.record.snapshots.append(snapshot)


class WholeField:
    """The state, with its error, its shot noise and its energy."""

    def __init__(self, bars: ErrorBars) -> None:
        self._bars = bars

    def added_to(self, snapshot: Snapshot, run: Run) -> Snapshot:
        if run.empty:
            return snapshot
        reading, psi = run.reader.reading(run.circuit), run.reader.simulation.state(run.circuit)
        snapshot = snapshot._replace(state=reading.seen)
        if run.log_norm > _LOG_NOTHING:
            snapshot = snapshot._replace(error=self._bars.error_of(psi, reading.discarded))
        noisy = run.reader.shots or self._bars.noise is not None
        if not noisy and not run.problem.varying:
            return snapshot  # whose energy follows from the record
        register, layout = run.problem.register, run.problem.layout
        H = run.dynamics.problem_at(run.time).weighted_operator
        field = register.field(reading.seen) + layout.offset * ratio(0.0, run.log_norm)
        if not noisy:
            return snapshot._replace(energy=(energy_of(H, layout, field), 0.0))
        noise = Noise.of(reading, psi, self._bars.noise).mapped(register.field)
        return snapshot._replace(
            std=register.spread(noise.reading, noise.earlier),
            total_noise=total_noise(run.problem, register.field(reading.seen), noise),
            energy=unbiased_energy(H.apply, layout.weighted(field), noise.mapped(layout.weighted)),
        )
