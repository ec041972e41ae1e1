"""The exact map over one step, on a matrix product state."""

import math
from typing import cast

from pl_qite.evolution.flow import CARRIER_SHARE, Flow
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import length, log, phase, rescale, unit


class TrainFlow(Flow):
    """The map of ``Flow``; or with a steady source, that of ``DrivenFlow``."""

    def __init__(self, problem: Problem, dt: float, log_constant: float) -> None:
        super().__init__(problem, dt)
        self.driven, self._log_constant = bool(problem.source), log_constant
        self._gain: State = None
        if problem.source:
            self._gain = problem.propagator.respond(
                problem.initial, cast(State, [problem.source.steady]), dt
            )
        self._last: tuple[State, State, float] | None = None

    def apply_to(self, state: State) -> tuple[State, float]:
        register = self.problem.register
        field, log_scale = self._field(state)
        if not register.sourced:
            return register.state(field), log_scale
        top = max(log_scale, self.log_gain)
        carrier = rescale(register.carrier(state), self.log_gain - top)
        return register.state(rescale(field, log_scale - top), carrier), top

    def balance(self, state: State) -> None:
        if not self.driven:
            return
        field, log_scale = self._field(state)
        if size := length(field):
            carrier = length(self.problem.register.carrier(state))
            self.log_gain = log_scale + math.log(CARRIER_SHARE * size) - math.log(carrier)

    def log_linear(self, state: State) -> float:
        return 2 * self.image(state)[1] if self.driven else super().log_linear(state)

    def _field(self, state: State) -> tuple[State, float]:
        if self._last is None or self._last[0] is not state:
            register = self.problem.register
            start = register.field(state)
            (field,), (log_scale,) = self.problem.propagator.evolve(cast(State, [start]), self.dt)
            total = register.carrier(state).sum() if self.driven else 0.0
            if amplitude := total / math.sqrt(register.size):
                log_drive = log(abs(amplitude) * length(self._gain)) - self._log_constant
                top = max(log_scale + log(length(field)), log_drive)
                gained = rescale(unit(self._gain) * phase(amplitude), log_drive - top)
                field, log_scale = rescale(field, min(log_scale - top, 700)) + gained, top
            self._last = state, field, float(log_scale)
        return self._last[1:]
