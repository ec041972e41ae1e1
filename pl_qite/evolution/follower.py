"""A problem's field from one time to the next, worked out classically and to a few digits."""

import math

import numpy as np

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_integral import SourceIntegral
from pl_qite.evolution.varying import VaryingSteps
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import Array, as_vector, length, rescale

_PRECISION = 1e-6
_VARYING_TOLERANCE = 3e-5


class Follower:
    """Holds the flat field at a time, at its true size in the register's units."""

    def __init__(self, problem: Problem, horizon: float) -> None:
        self.problem, self.time, self.field = problem, 0.0, as_vector(problem.initial)
        if problem.varying:
            self._steps = VaryingSteps(problem, horizon, _VARYING_TOLERANCE)
        elif problem.source:
            self._integral = SourceIntegral(problem.source, problem.propagator, horizon)

    def advance(self, time: float) -> Array:
        register, size = self.problem.register, length(self.field)
        if time > self.time and (size or self.problem.source):
            constant = size or 1.0
            state = register.state(self.field / constant, 1 / math.sqrt(register.slots))
            flow = self._flow(state, time - self.time, math.log(constant))
            (field,), (log_scale,) = flow.fields(np.array([state]), _PRECISION)
            self.field = rescale(field, log_scale + math.log(constant))
        self.time = time
        return self.field

    def _flow(self, state: Array, dt: float, log_constant: float) -> Flow:
        if self.problem.varying:
            return self._steps.flow(state, self.time, dt, log_constant, resolve=True)
        if self.problem.source:
            gain = self._integral.over(self.time, dt, resolve=True)
            return DrivenFlow(self.problem, dt, gain, log_constant)
        return Flow(self.problem, dt)
