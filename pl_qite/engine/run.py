"""A run in progress: its circuit, its record and its error bars."""

import math
from typing import Any

import numpy as np

from pl_qite.engine.error_bars import Errors, shot_bias
from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.problem import Problem
from pl_qite.evolution.source import Response
from pl_qite.history.record import Mismatch, Record, Snapshot, Step
from pl_qite.measurement.backend import Backend
from pl_qite.measurement.tomography import ROUTES, Meter, Rehearsal
from pl_qite.methods.base import Method, Move, Scheme
from pl_qite.methods.staircase import StaircaseQITE
from pl_qite.support.arrays import Array, inner, length, unit
from pl_qite.support.inputs import as_choice, as_instance

_KEPT_VALUES = 2**25  # of the states measured between saved times, which ``CorrectedNorm`` uses
_FAITHFUL = 1e-6  # the misfit of a device that differs from a perfect one only by rounding
_LOG_NOTHING = -800.0  # a field this small is zero as a float, even if it is far off


def as_method(method: Any) -> Method:
    """The method given, or the default."""
    method = StaircaseQITE() if method is None else method
    return as_instance(method, "method", Method, "StaircaseQITE() or TrotterQITE(domain=4)")


def equip(
    problem: Problem, method: Method, device: Any, shots: Any, measure: Any
) -> tuple[Scheme, Meter]:
    """Set up the method and the device for a problem. No circuit runs."""
    route = as_choice(measure, "measure", ROUTES)
    return method.bind(problem, route), Meter(Backend(device, shots, problem.register), route)


class Run:
    """Takes steps and reads the device. Each call either completes or changes only the cost."""

    def __init__(self, scheme: Scheme, meter: Meter, times: Array | None, *, fuse: bool) -> None:
        self.scheme, self.meter, self._fuse = scheme, meter, fuse
        self.problem = problem = scheme.problem
        self._horizon = 0.0 if times is None else float(times[-1])
        self._response = Response(problem.forcing, problem.propagator) if problem.forcing else None
        state, log_start, log_constant = self._starting_state(times)
        preparation, residual = None, np.zeros(state.size)
        if state.any():
            preparation = scheme.prepare(state, meter.shots)
            kept = abs(inner(prepared := preparation.state(), state))
            log_start, residual = log_start + math.log(kept), prepared - state / kept
        coordinates = problem.coordinates if problem.words is None else None
        record = Record(
            problem.register, coordinates, problem.operator, problem.initial, preparation, log_start
        )
        self.resume(record, Errors.start(residual), log_constant)

    def resume(self, record: Record, errors: Errors, log_constant: float) -> None:
        """Go on from the end of a record."""
        self.record, self.errors, self.log_constant = record, errors, log_constant
        self.meter.backend.cost = record.cost
        if record.preparation is not None:
            self._circuit = record.circuit(len(record.steps), fuse=self._fuse)
        self._log_norm = record.log_start + sum(step.log_factor for step in record.steps)
        self._zero = not record.initial.any() and not any(step.templates for step in record.steps)

    def advance(self, dt: float, end: float, *, resolve: bool) -> None:
        """Take one step, which ends at ``end``."""
        flow = self._flow(dt, resolve)
        if self._zero and not (flow.driven or flow.exact.driven):
            self.record.steps.append(Step(end, 0.0, 0.0, (), None))
            return
        self.meter.misfit = 0.0
        try:
            move = self.scheme.step(self._circuit, self.meter, flow)
        finally:
            self.record.cost = self.meter.backend.cost
        errors, bias = self._assess(move, flow)
        kept = len(self.record.steps) * self._circuit.state.size < _KEPT_VALUES
        log_factor, log_linear = move.log_factor + bias, move.log_linear + 2 * bias
        step = Step(end, log_factor, log_linear, move.templates, move.start if kept else None)
        self._circuit, self.errors, self._zero = move.circuit, errors, False
        self._log_norm += log_factor
        self.log_constant += flow.log_gain
        self.record.steps.append(step)

    def save(self) -> None:
        """Read the state from the device, as a saved time."""
        record, state, spread, mismatch = self.record, None, None, Mismatch()
        if not self._zero:
            try:
                state = self.meter.read(self._circuit)
            finally:
                record.cost = self.meter.backend.cost
            spread = self.errors.spread(self._circuit.state, record.register, self.meter.shots)
            if self._log_norm > _LOG_NOTHING:
                mismatch = self.errors.mismatch(self._circuit.state, record.register)
        record.snapshots.append(Snapshot(record.time, len(record.steps), mismatch, state, spread))

    def _starting_state(self, times: Array | None) -> tuple[Array, float, float]:
        """The first state, with the logarithms of its length and of the carrier's."""
        problem, register = self.problem, self.problem.register
        size = length(problem.initial)
        if not problem.forcing or not self._response:
            field = unit(problem.initial) if size else problem.initial
            return register.state(field), math.log(size or 1.0), 0.0
        # The survey also finds bad values of the source before any circuit is paid for.
        peak = problem.forcing.peak(np.zeros(1) if times is None else times)
        if self.scheme.exact_in_time:
            # The first step rescales the carrier, so under a zero field it can start at nothing.
            constant = size / 2 or 1e-300
        else:
            constant = max(size, self._response.reach(peak, self._horizon or 1.0)) or 1.0
        whole = math.hypot(size, constant)
        state = unit(register.state(problem.initial, constant / math.sqrt(register.size)))
        return state, math.log(whole), math.log(constant)

    def _flow(self, dt: float, resolve: bool) -> Flow:
        if not self._response:
            return Flow(self.problem, dt)
        time, short = self.record.time, dt < self._horizon / 200
        flow = DrivenFlow.over(
            self.problem, self._response, time, dt, self.log_constant, resolve=resolve, short=short
        )
        if self.scheme.exact_in_time:
            flow.balance(self._circuit.state)
        return flow

    def _assess(self, move: Move, flow: Flow) -> tuple[Errors, float]:
        """The error bars after a move, and the bias of its factor."""
        held, shots, misfit = self._circuit.state, self.meter.shots, self.meter.misfit
        ideal = move
        if shots or misfit > _FAITHFUL:
            ideal, misfit = self.scheme.step(self._circuit, Rehearsal(shots), flow), 0.0
        target, log_length = flow.exact.image(held if ideal.start is None else ideal.start)
        residual = ideal.circuit.state - target * _ratio(log_length, ideal.log_factor)
        errors = self.errors.carried(flow, ideal.log_factor, residual, misfit)
        if not shots:
            return errors, 0.0
        bias = 0.0 if move.start is None else shot_bias(flow, held, move.start, shots)
        ideal_state = ideal.circuit.state * _ratio(ideal.log_factor, move.log_factor + bias)
        return errors.kicked(move.circuit.state - ideal_state, len(self.record.steps)), bias


def _ratio(log_numerator: float, log_denominator: float) -> float:
    return math.exp(min(log_numerator - log_denominator, 100.0))
