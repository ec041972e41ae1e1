"""A run that advances when told to."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qml

from pl_qite.devices.hardware import Hardware
from pl_qite.engine import schedule, setup
from pl_qite.engine.checkpoint import Checkpoint
from pl_qite.engine.diagnostics import Diagnostics
from pl_qite.engine.equipment import RunErrors, equip
from pl_qite.engine.fingerprints import Fingerprints
from pl_qite.engine.first_release import Builder, earlier_readings
from pl_qite.engine.grid_check import Call, GridCheck
from pl_qite.engine.loop import Controller, Observer, evolve
from pl_qite.engine.observers import AfterSaving, AtEachStep, salvaging
from pl_qite.engine.observing import Observed
from pl_qite.engine.rebinding import RebindingScheme
from pl_qite.engine.saved_figures import SavedFigures
from pl_qite.engine.saving import SavedTime
from pl_qite.errors import CheckpointChanged, NormError, holding_warnings, warn
from pl_qite.evolution.dynamics import Span
from pl_qite.methods.base import Method, Scheme
from pl_qite.norms import Norm, StepNorm, as_norm, settings_of
from pl_qite.pde.leaks import check_reflecting_walls
from pl_qite.problem.equation import Equation, field_wires
from pl_qite.problem.observables import Forms, Observables, checked_observables
from pl_qite.problem.problem import Problem, build_problem
from pl_qite.problem.scales import balanced
from pl_qite.solution import Solution
from pl_qite.step import Step, calling_back
from pl_qite.support import limits, memory
from pl_qite.support.inputs import as_callback, as_flag, as_path, as_positive
from pl_qite.support.progress import as_progress, counting
from pl_qite.support.types import Device, FieldLike, FilePath, Initial, Measure, Times, Wires

_SURVEYED_TIMES = 12  # at which a varying H is asked for its stability limit


class Stepper:
    """A run that advances when told to. It takes the arguments of ``solve``, which is built on it.

    Without ``t_end`` or ``times`` it saves the start and every step. Making one runs no circuit.

    >>> stepper = pq.Stepper(-pq.laplacian(pq.Grid(pq.Axis(4, length=1.0))), 1.0)
    >>> while stepper.solution().values[-1].max() > 0.5:
    ...     stepper.step(0.01)
    >>> round(stepper.time, 2)
    0.1
    """

    _steady = False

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
        observables: Observables | None = None,
        simulate: bool = True,
        check_grid: bool = True,
    ) -> None:
        simulate, check_grid = as_flag(simulate, "simulate"), as_flag(check_grid, "check_grid")
        labels = field_wires(H, wires, simulate=simulate)
        saved_values = 1 << len(labels) if simulate and len(labels) <= limits.QUBITS else 1
        self._times = schedule.saved_times(t_end, times, saved_values)
        self._dt = None if dt is None else as_positive(dt, "dt")
        if self._times is not None and self._dt:
            schedule.longest_step(self._times, self._dt)
        method, route = setup.as_method(method), setup.as_route(measure)
        self._norm, self._progress = as_norm(norm), as_progress(progress)
        fuse, callback = as_flag(fuse, "fuse") and method.fuses, as_callback(callback)
        if not simulate:
            setup.check_unaided(method, route, baseline)
        call = Call(H, method.own_start(labels) if initial is None else initial, source)

        with holding_warnings() as from_inputs, memory.explained("This problem"):
            train = simulate and setup.prefers_train(
                method, len(labels), call.initial, device, shots, measure
            )
            build = functools.partial(
                build_problem, wires=wires, baseline=baseline, prefer_train=train, simulate=simulate
            )
            exact = setup.is_exact(device, shots)
            problem = balanced(build(*call), self._times, exact=exact, precise=method.precise)
            problem = self._planned(problem, method)
            self._check_problem(problem, H, from_ansatz=initial is None)
        wanted = checked_observables(observables, H, Forms(problem))
        self._checkpoint: Checkpoint | None = None
        if checkpoint is not None:
            plan = Fingerprints(method, problem.register.wires, self._times, self._dt, wanted)
            problem = self._open_checkpoint(checkpoint, plan, problem, call, build)
            wanted = checked_observables(observables, H, Forms(problem))  # in the file's units

        spare = setup.spare_wires(method, route, problem, wanted)
        reader = setup.open_reader(
            problem, device, shots=shots, seed=seed, route=route, fuse=fuse, spare=spare
        )
        scheme = self._scheme_for(problem, lambda each: method.bind(each, route))
        self._run, bars, field, self._observers = equip(scheme, reader, self._times)
        self._run.record.steady, self._run.record.observables = self._steady, tuple(wanted)
        self._norm.check(self._run.record)

        check_grid = check_grid and setup.can_check_grid(problem)
        self._grid = self._grid_check(problem, call) if check_grid else None
        self._saved_time = SavedTime([field, Observed(wanted, bars), *filter(None, [self._grid])])
        self._watch(bars, callback)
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
        if dt is None:
            self._survey()
        if dt is None and self._dt is None:
            raise ValueError("This Stepper has no dt or t_end to go by. Call step(dt).")
        dt = as_positive(self._dt if dt is None else dt, "dt")
        horizon = max(self.time + dt, 0.0 if self._times is None else self._times[-1])
        schedule.check_stable(dt, self._run.scheme.largest_dt(horizon))
        whole = Span(self.time, dt, self.time + dt, resolve)
        if whole.end == whole.start:
            raise ValueError(
                f"dt={dt:g} is too small to change t = {self.time:g}. Use a larger one."
            )
        self._evolve(schedule.OneStep(self._times, self._saved_time, whole))
        with contextlib.suppress(NormError):  # which ``solution`` raises, with the run attached
            self._check_saved()

    def run(self) -> Solution:
        """Advance to the last saved time, and return the solution."""
        if self._times is None:
            raise ValueError("This Stepper has no end to run to. Give it t_end or times.")
        self._survey()
        ends, dt = self._times[self._times > self.time], self._dt or 1.0
        total = int(schedule.steps_in(np.diff(ends, prepend=self.time), dt).sum())
        controller = schedule.ToTheEnd(self._times, self._saved_time, dt, resolve=self._resolve)
        with counting(self._progress, None if self._run.scheme.long_steps else total) as tick:
            self._evolve(controller, [AtEachStep(lambda *_: tick())])
        self._check_saved()
        if self._checkpoint:
            with salvaging(self._salvage, self._describe):
                self._checkpoint.finish()
        return Solution(self._run.record.copy(), self._norm)

    def solution(self) -> Solution:
        """The saved times so far."""
        self._evolve(schedule.Saving(self._times, self._saved_time))
        self._check_saved()
        return Solution(self._run.record.copy(), self._norm, self._figures)

    def __repr__(self) -> str:
        return f"<Stepper at t = {self.time:g}, after {len(self._run.record.steps):,} steps>"

    def _planned(self, problem: Problem, method: Method) -> Problem:
        """The problem to run. A subclass may also choose the saved times and the step here."""
        return problem

    def _check_problem(self, problem: Problem, H: Equation, *, from_ansatz: bool) -> None:
        if from_ansatz and problem.register.sourced:
            raise ValueError(
                "initial=None starts from the ansatz as it is, but a source or a wall value takes "
                "one more wire, which has to be prepared too. Give an initial field."
            )
        check_reflecting_walls(H, self._times)
        if problem.source:  # a survey finds bad values before any circuit is paid for
            problem.source.peak(np.zeros(1) if self._times is None else self._times)

    def _open_checkpoint(
        self, path: FilePath, plan: Fingerprints, problem: Problem, call: Call, build: Builder
    ) -> Problem:
        """The problem to go on with, which is as the file has it."""
        self._checkpoint = Checkpoint(as_path(path, "checkpoint"), plan, settings_of(self._norm))
        with holding_warnings():
            misread = earlier_readings(self._checkpoint.first_version, problem, build, *call)
            return self._checkpoint.choose(problem, misread)

    def _watch(self, bars: RunErrors, callback: Callable[[Step], object] | None) -> None:
        """Resume from the checkpoint, and add the observers."""
        if self._checkpoint:
            self._checkpoint.follow(self._run, [self._run.dynamics, bars, self._run.scheme])
            self._observers.append(self._checkpoint)
        self._figures = SavedFigures(self._norm)
        inexact_norm = None if self._norm == StepNorm() else repr(self._norm)
        self._diagnostics = Diagnostics(self._run, bars, inexact_norm, self._checkpoint)
        self._observers += [self._diagnostics, AfterSaving(calling_back(callback))]

    def _grid_check(self, problem: Problem, call: Call) -> GridCheck:
        return GridCheck(problem, call, self._times)

    def _scheme_for(self, problem: Problem, bind: Callable[[Problem], Scheme]) -> Scheme:
        """The method at work on the problem. This also settles the largest step."""
        scheme, self._resolve = bind(problem), self._dt is None
        self._unsurveyed: list[Scheme] = []
        horizon = 0.0 if self._times is None else float(self._times[-1])
        rebinding = problem.varying and not (scheme.exact_in_time or scheme.long_steps)
        if self._times is not None and horizon:
            moments = np.linspace(0, horizon, _SURVEYED_TIMES if rebinding else 1)[1:]
            later = [bind(problem.at(moment)) for moment in moments.tolist()]
            self._dt = schedule.checked_dt([scheme, *later], self._times, self._dt)
            if self._resolve and (remark := scheme.remark(horizon)):
                warn(remark, UserWarning)
            self._unsurveyed = [scheme, *later] if self._resolve and not problem.simulate else []
        return RebindingScheme(scheme, bind, horizon) if rebinding else scheme

    def _survey(self) -> None:
        """With no simulation, the step that a method chooses waits for a first measurement."""
        if self._unsurveyed and self._times is not None and not self._run.empty:
            with salvaging(self._salvage, self._describe):
                for scheme in self._unsurveyed:
                    scheme.survey(self._run.record.circuit(0), self._run.reader)
            self._dt = schedule.checked_dt(self._unsurveyed, self._times, None)
        self._unsurveyed = []

    def _evolve(self, controller: Controller, more: Sequence[Observer] = ()) -> None:
        with salvaging(self._salvage, self._describe):
            evolve(self._run, controller, [*self._observers, *more])

    def _check_saved(self) -> None:
        try:
            self._figures.extend(self._run.record)
        except NormError as error:
            error.solution = self._salvage()
            raise
        complete = self._times is not None and len(self._figures.times) == len(self._times)
        self._diagnostics.check_saved(self._figures, complete=complete)
        self._diagnostics.check_grid(self._grid.warning() if self._grid else None)

    def _describe(self, error: Exception) -> str:
        remedy = "Pass checkpoint= to make a run resumable."
        if isinstance(error, CheckpointChanged):
            remedy = "Repeat the call to go on from the file, or give each run its own."
        elif self._checkpoint:
            remedy = "Repeat the call to resume from the checkpoint."
        return (
            f"The run failed at t = {self.time:g} ({type(error).__name__}: {error}). This "
            f"error's .solution holds the {len(self._run.record.snapshots)} saved times and "
            f"{len(self._run.record.steps)} steps that were finished. {remedy}"
        )

    def _salvage(self) -> Solution:
        try:
            return Solution(self._run.record.copy(), self._norm)
        except NormError:
            return Solution(self._run.record.copy(), StepNorm())
