"""The loop: which step comes next, what is saved, and what happens when something fails."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import pennylane as qml

from pl_qite.devices.hardware import Hardware
from pl_qite.engine import schedule
from pl_qite.engine.checkpoint import Checkpoint
from pl_qite.engine.diagnostics import Diagnostics
from pl_qite.engine.fingerprints import Fingerprints
from pl_qite.engine.first_release import as_first_released
from pl_qite.engine.run import Run
from pl_qite.engine.setup import as_method, prefers_train, set_up
from pl_qite.engine.tables import Tables
from pl_qite.errors import CheckpointChanged, NormError, SolveError, holding_warnings, warn
from pl_qite.methods.base import Method
from pl_qite.norms import Norm, StepNorm, as_norm, settings_of
from pl_qite.problem.equation import Equation, field_wires
from pl_qite.problem.problem import build_problem
from pl_qite.solution import Solution
from pl_qite.step import Step
from pl_qite.support import limits
from pl_qite.support.inputs import as_callback, as_flag, as_path, as_positive
from pl_qite.support.progress import as_progress, counting
from pl_qite.support.types import Device, FieldLike, FilePath, Initial, Measure, Times, Wires

_SURVEYED_TIMES = 12  # at which a varying H is checked before any circuit runs


class Stepper:
    """A run that advances when told to. It takes the arguments of ``solve``, which is built on it.

    Without ``t_end`` or ``times`` it saves the start and every step. Making one runs no circuit.

    >>> stepper = pq.Stepper(-pq.laplacian(pq.Grid(pq.Axis(4, length=1.0))), 1.0)
    >>> while stepper.solution().values[-1].max() > 0.5:
    ...     stepper.step(0.01)
    >>> round(stepper.time, 2)
    0.1
    """

    @qml.QueuingManager.stop_recording()
    def __init__(
        self,
        H: Equation,
        initial: Initial,
        t_end: float | None = None,
        *,
        dt: float | None = None,
        times: Times | None = None,
        source: FieldLike | None = None,
        wires: Wires | None = None,
        method: Method | None = None,
        norm: Norm | None = None,
        device: Device | Hardware | None = None,
        shots: int | None = None,
        measure: Measure = "auto",
        fuse: bool = True,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
        seed: int | None = None,
        baseline: float = 0.0,
        callback: Callable[[Step], object] | None = None,
    ) -> None:
        qubits = len(field_wires(H, wires))
        self._times = schedule.saved_times(
            t_end, times, 1 << qubits if qubits <= limits.QUBITS else 1
        )
        self._dt = given_dt = None if dt is None else as_positive(dt, "dt")
        if self._times is not None and given_dt:
            schedule.longest_step(self._times, given_dt)
        method, self._norm, self._progress = as_method(method), as_norm(norm), as_progress(progress)
        fuse, self._callback = as_flag(fuse, "fuse"), as_callback(callback)
        with holding_warnings() as from_inputs:
            train = prefers_train(method, qubits, initial, device, shots, measure)
            problem = build_problem(H, initial, source, wires, baseline, prefer_train=train)
            if problem.source:  # a survey finds bad values before any circuit is paid for
                problem.source.peak(np.zeros(1) if self._times is None else self._times)
        self._checkpoint = None
        if checkpoint is not None:
            fingerprints = Fingerprints(method, self._times, given_dt)
            path, settings = as_path(checkpoint, "checkpoint"), settings_of(self._norm)
            self._checkpoint = Checkpoint(path, fingerprints, settings)
            with holding_warnings():
                old = self._checkpoint.begun_by_first_release
                misread = as_first_released(problem, H, initial, source) if old else None
                problem = self._checkpoint.choose(problem, misread)
        bind, tomography = set_up(problem, method, device, shots, measure, seed)
        scheme = bind(problem)
        self._resolve = given_dt is None
        if self._times is not None and (horizon := float(self._times[-1])):
            moments = (
                np.linspace(0, horizon, _SURVEYED_TIMES)[1:].tolist() if problem.varying else []
            )
            schemes = [scheme, *(bind(problem.at(moment)) for moment in moments)]
            self._dt = given_dt or min(each.choose_dt(horizon) for each in schemes)
            if not given_dt:
                schedule.check_chosen(self._dt, horizon)
            longest = schedule.longest_step(self._times, self._dt)
            schedule.check_stable(longest, min(each.largest_dt(horizon) for each in schemes))
        self._run = Run(scheme, bind, tomography, self._times, fuse=fuse)
        self._norm.check(self._run.record)
        if self._checkpoint:
            self._checkpoint.follow(self._run)
        self._tables = Tables(self._norm)
        self._diagnostics = Diagnostics(
            self._run, None if self._norm == StepNorm() else repr(self._norm)
        )
        self._diagnostics.check_start(from_inputs)

    @property
    def time(self) -> float:
        """The time reached."""
        return self._run.record.time

    def step(self, dt: float | None = None) -> None:
        """Advance by ``dt``, by default the run's own; in pieces, if a saved time lies within it.

        Raises:
            SolveError: if the device fails. What was finished stays, and the call can be repeated.
        """
        resolve = self._resolve and dt is None
        if dt is None and self._dt is None:
            raise ValueError("This Stepper has no dt or t_end to go by. Call step(dt).")
        dt = as_positive(self._dt if dt is None else dt, "dt")
        horizon = max(self.time + dt, 0.0 if self._times is None else self._times[-1])
        schedule.check_stable(dt, self._run.scheme.largest_dt(horizon))
        end, slack = self.time + dt, dt * schedule.SLACK
        if end == self.time:
            raise ValueError(f"dt={dt:g} is too small to change t = {end:g}. Use a larger one.")
        with self._guarded():
            self._save_if_due()
            while self.time < end - slack:
                save = self._next_save()
                stop = save if save < end + slack else end
                whole = abs(stop - self.time - dt) <= slack
                self._advance(dt if whole else stop - self.time, stop, resolve)
        with contextlib.suppress(NormError):  # which ``solution`` raises, with the run attached
            self._check_saved()

    def run(self) -> Solution:
        """Advance to the last saved time, and return the solution."""
        if self._times is None:
            raise ValueError("This Stepper has no end to run to. Give it t_end or times.")
        ends, dt = self._times[self._times > self.time], self._dt or 1.0
        total = int(schedule.steps_in(np.diff(ends, prepend=self.time), dt).sum())
        with counting(self._progress, total) as tick:
            for end in ends.tolist():
                self._run_to(end, dt, tick)
        self._finish_saving()
        if self._checkpoint:
            with self._guarded():
                self._checkpoint.finish()
        return Solution(self._run.record.copy(), self._norm)

    def solution(self) -> Solution:
        """The saved times so far."""
        self._finish_saving()
        return Solution(self._run.record.copy(), self._norm, self._tables)

    def __repr__(self) -> str:
        return f"<Stepper at t = {self.time:g}, after {len(self._run.record.steps):,} steps>"

    def _run_to(self, end: float, largest: float, tick: Callable[[], object]) -> None:
        start = self.time
        count = int(schedule.steps_in(end - start, largest))
        dt = (end - start) / count
        for done in range(1, count + 1):
            with self._guarded():
                self._save_if_due()
                self._advance(dt, end if done == count else start + done * dt, self._resolve)
            tick()

    def _advance(self, dt: float, end: float, resolve: bool) -> None:
        start, flow = self.time, self._run.flow(dt, resolve=resolve)
        if self._checkpoint:
            self._checkpoint.check_unchanged()
        fit = self._run.advance(flow, end)
        if self._checkpoint:
            sampled = self._run.varying.sampled if self._run.varying else ()
            self._checkpoint.add_step(flow, start, resolve=resolve, sampled=sampled)
        self._save_if_due()
        if self._callback:
            record = self._run.record
            self._callback(Step(record.steps[-1], start, record.register.wires, fit))

    def _finish_saving(self) -> None:
        with self._guarded():
            self._save_if_due()
        try:
            self._check_saved()
        except NormError as error:
            error.solution = self._salvage()
            raise

    def _check_saved(self) -> None:
        self._tables.extend(self._run.record)
        with self._keeping_warnings():
            complete = self._times is not None and len(self._tables.times) == len(self._times)
            self._diagnostics.check_saved(self._tables, complete=complete)

    @contextlib.contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        """Write new warnings to the checkpoint before they are issued, which may raise."""
        with holding_warnings() as messages:
            yield
        if messages and self._checkpoint:
            with contextlib.suppress(OSError, CheckpointChanged):  # the next step reports these
                self._checkpoint.update()
        for message in messages:
            warn(message)

    def _next_save(self) -> float:
        saved = len(self._run.record.snapshots)
        if self._times is None or saved == len(self._times):
            return np.inf
        return float(self._times[saved])

    def _save_if_due(self) -> None:
        record = self._run.record
        every_step = self._times is None and len(record.snapshots) <= len(record.steps)
        if every_step or self._next_save() <= self.time:
            if self._checkpoint:
                self._checkpoint.check_unchanged()
            self._run.save()
            if self._checkpoint:
                self._checkpoint.update()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Hand whoever catches a failure what was finished before it."""
        try:
            with qml.QueuingManager.stop_recording():
                yield
        except KeyboardInterrupt as interrupt:
            interrupt.solution = self._salvage()  # type: ignore[attr-defined]
            raise
        except Exception as error:
            remedy = "Pass checkpoint= to make a run resumable."
            if isinstance(error, CheckpointChanged):
                remedy = "Repeat the call to go on from the file, or give each run its own."
            elif self._checkpoint:
                remedy = "Repeat the call to resume from the checkpoint."
            raise SolveError(
                f"The run failed at t = {self.time:g} ({type(error).__name__}: {error}). This "
                f"error's .solution holds the {len(self._run.record.snapshots)} saved times and "
                f"{len(self._run.record.steps)} steps that were finished. {remedy}",
                self._salvage(),
            ) from error
        if self._run.tomography.agreement.unexplained:
            with self._keeping_warnings():
                self._diagnostics.check_device()

    def _salvage(self) -> Solution:
        try:
            return Solution(self._run.record.copy(), self._norm)
        except NormError:
            return Solution(self._run.record.copy(), StepNorm())
