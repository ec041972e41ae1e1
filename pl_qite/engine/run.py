"""A run in progress: its circuit, its record and its error bars."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pl_qite.engine import schedule
from pl_qite.engine.error_bars import ErrorBars
from pl_qite.engine.train_bars import TrainErrorBars
from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_integral import Gain, SourceIntegral
from pl_qite.evolution.varying import VaryingSteps
from pl_qite.history.npz import Segment
from pl_qite.history.record import ErrorParts, Record, Snapshot, StepRecord
from pl_qite.measurement.tomography import DeviceTomography
from pl_qite.methods.base import Move, Scheme
from pl_qite.methods.pool_system import PoolFit
from pl_qite.pde.layout import energy_of
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import Array, inner, length, unit

_KEPT_VALUES = 2**25  # of the states measured between saved times, which ``CorrectedNorm`` uses
_NO_CARRIER = 1e-200
_FAITHFUL = 1e-6  # the deviation of a device that differs from a perfect one only by rounding
_LOG_NOTHING = -800.0  # a field this small is zero as a float, even if it is far off


class Run:
    """Takes steps and reads the device. Each call either completes or changes only the cost."""

    def __init__(
        self,
        scheme: Scheme,
        bind: Callable[[Problem], Scheme],
        tomography: DeviceTomography,
        times: Array | None,
        *,
        fuse: bool,
    ) -> None:
        self.scheme, self.tomography, self._fuse = scheme, tomography, fuse
        self.problem = problem = scheme.problem
        self._bind, self._horizon = bind, (horizon := 0.0 if times is None else float(times[-1]))
        self.varying = VaryingSteps(problem, horizon) if problem.varying else None
        self._integral, train = None, problem.register.train
        if problem.source and not train:
            self._integral = SourceIntegral(problem.source, problem.propagator, horizon)
        self.source_errors = np.zeros(2)  # summed: what the steps missed, what nothing resolved
        state, log_start, self.log_constant = self._starting_state(times)
        preparation, residual = None, state * 0.0
        if state.any():
            preparation = scheme.prepare(state, tomography.shots)
            kept = abs(inner(prepared := preparation.staircase.state(train=train), state))
            log_start, residual = log_start + math.log(kept), prepared - state / kept
        record = Record(
            problem.register,
            problem.layout,
            problem.operator,
            problem.initial,
            preparation,
            log_start,
            varying=bool(problem.varying),
        )
        self.error_bars: Any = (
            TrainErrorBars.start(residual)
            if train
            else ErrorBars.start(residual, cheap=problem.propagator.direct)
        )
        self._take_up(record)

    def progress(self) -> Segment:
        """What a checkpoint needs beside the record."""
        return self.error_bars.encoded() | {
            "source_errors": self.source_errors,
            "log_constant": np.array(self.log_constant),
        }

    def resume(self, record: Record, progress: Segment) -> None:
        """Go on from the end of a checkpoint."""
        self.error_bars = self.error_bars.decoded(progress)
        self.source_errors = progress.get("source_errors", self.source_errors)
        self.log_constant = float(progress["log_constant"])
        if record.snapshots and not record.snapshots[0].walls:  # version 1 kept none
            record.snapshots = [
                s._replace(walls=self.problem.wall_values(s.time)) for s in record.snapshots
            ]
        self._take_up(record)

    def _take_up(self, record: Record) -> None:
        self.record = record
        self.tomography.backend.resume(record.cost, functools.partial(setattr, record, "cost"))
        if record.preparation is not None:
            self._circuit = record.circuit(len(record.steps), fuse=self._fuse)
        self._log_norm = record.log_start + sum(step.log_factor for step in record.steps)
        self._zero = not record.initial.any() and not any(step.templates for step in record.steps)

    def flow(self, dt: float, *, resolve: bool) -> Flow:
        """The map that the next step has to imitate."""
        time, exact_in_time = self.record.time, self.scheme.exact_in_time
        flow = Flow(self.problem, dt)
        if self.record.preparation is None:
            return flow
        if self.problem.register.train and self.problem.source:
            steady = self.problem.source.steady
            gained = self.problem.propagator.respond(steady * 0.0, np.array([steady]), dt)
            flow = DrivenFlow(self.problem, dt, Gain(gained, gained, steady, 0), self.log_constant)
        elif self.varying:
            state, chained = self._circuit.state, resolve and exact_in_time
            flow = self.varying.flow(state, time, dt, self.log_constant, resolve=chained)
            if not exact_in_time:
                self.scheme = self._bind(flow.problem)
                schedule.check_stable(dt, self.scheme.largest_dt(max(self._horizon, time + dt)))
        elif self._integral:
            gain = self._integral.over(time, dt, resolve=resolve)
            flow = DrivenFlow(self.problem, dt, gain, self.log_constant)
        if self.scheme.exact_in_time:
            flow.balance(self._circuit.state)
        return flow

    def advance(self, flow: Flow, end: float) -> PoolFit | None:
        """Take one step, which ends at ``end``, and return the system that was solved for it."""
        if self._zero and not (flow.driven or flow.exact.driven):
            self.record.steps.append(StepRecord(end, 0.0, 0.0, (), None))
            return None
        self.tomography.agreement.start_step()
        move = self.scheme.step(self._circuit, self.tomography, flow)
        error_bars = self._error_bars_after(move, flow)
        source_errors = flow.missed(self._circuit.state), flow.unresolved
        kept = len(self.record.steps) * self._circuit.state.size < _KEPT_VALUES
        step = StepRecord(
            end, move.log_factor, move.log_linear, move.templates, move.start if kept else None
        )
        self._circuit, self.error_bars, self._zero = move.circuit, error_bars, False
        self._log_norm += move.log_factor
        self.log_constant += flow.log_gain
        self.source_errors = self.source_errors + source_errors
        self.record.steps.append(step)
        return move.fit

    def save(self) -> None:
        """Read the state from the device, as a saved time."""
        record, state, std, energy, error = self.record, None, None, None, ErrorParts()
        if not self._zero:
            reading = self.tomography.reading(self._circuit)
            state = reading.seen
            if self.tomography.shots or self.error_bars.noise is not None:
                psi, now = self._circuit.state, self.problem.at(record.time)
                std, energy = self.error_bars.shot_noise(reading, psi, now, self._offset)
            elif self.varying:
                field = record.register.field(state) + self._offset
                H = self.problem.at(record.time).weighted_operator
                energy = energy_of(H, record.layout, field), 0.0
            if self._log_norm > _LOG_NOTHING:
                error = self.error_bars.parts(
                    self._circuit.state, reading.discarded, record.register
                )
        walls = self.problem.wall_values(record.time)
        record.snapshots.append(
            Snapshot(record.time, len(record.steps), error, state, std, energy, walls)
        )

    def _starting_state(self, times: Array | None) -> tuple[Array, float, float]:
        """The first state, with the logarithms of its length and of the carrier's."""
        problem, register = self.problem, self.problem.register
        size = length(problem.initial)
        if not problem.source:
            field = unit(problem.initial) if size else problem.initial
            return register.state(field), math.log(size or 1.0), 0.0
        if not self._integral or (self.scheme.exact_in_time and (size or not self.varying)):
            # The first step rescales the carrier, so under a zero field it can start at nothing.
            constant = size / 2 or _NO_CARRIER
        else:
            peak = problem.source.peak(np.zeros(1) if times is None else times)
            constant = max(size, self._integral.reach(peak)) or 1.0
        whole = math.hypot(size, constant)
        state = unit(register.state(problem.initial, constant / math.sqrt(register.size)))
        return state, math.log(whole), math.log(constant)

    def _error_bars_after(self, move: Move, flow: Flow) -> ErrorBars:
        """The error bars after a move.

        The move took the state ψ to φ with the norm factor c. On a perfect device it would have
        given φ₀ and c₀, so with E = e^(−HΔt) its error has two parts:

            the method's residual  φ₀ − Eψ/c₀,    the device's  φ − φ₀·c₀/c.
        """
        psi = self._circuit.state
        shots = self.tomography.shots
        deviation = self.tomography.agreement.deviation
        ideal = move
        if shots or deviation > _FAITHFUL:
            ideal, deviation = self.scheme.step(self._circuit, self.tomography.ideal(), flow), 0.0
        phi, log_c = move.circuit.state, move.log_factor
        phi_0, log_c_0 = ideal.circuit.state, ideal.log_factor
        direction, log_length = flow.exact.image(psi if ideal.start is None else ideal.start)
        residual = phi_0 - direction * _ratio(log_length, log_c_0)
        error_bars = self.error_bars.carried(flow, log_c if shots else log_c_0, residual, deviation)
        if not shots:
            return error_bars
        noise = (phi - phi_0 * _ratio(log_c_0, log_c)) * self.tomography.agreement.noise_share
        return error_bars.with_noise(noise, len(self.record.steps))

    @property
    def _offset(self) -> Array | float:
        """The baseline, in units of the state's length."""
        return self.problem.layout.offset * _ratio(0.0, self._log_norm)


def _ratio(log_numerator: float, log_denominator: float) -> float:
    return math.exp(min(log_numerator - log_denominator, 100.0))
