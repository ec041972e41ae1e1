"""Where a run starts, and the map that each of its steps has to imitate.

The kinds are a constant H, a source, and an H that varies in time. They hide the source's wire.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_integral import SourceIntegral
from pl_qite.evolution.varying import VaryingSteps
from pl_qite.problem.pilot import peaks
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, length, unit
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.simulation import Simulation

_NO_CARRIER = 1e-200


class Span(NamedTuple):
    """The time of one step. ``end`` is given too, so that rounding cannot miss a saved time."""

    start: float
    dt: float
    end: float
    resolve: bool = False  # whether to follow a source or H(t) closely within the step


class Dynamics:
    """A constant H with no source.

    Attributes:
        log_constant: the logarithm of the length that a source's carrier stands for.
        sampled: times that stand for H over the last flow, if that varies.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.log_constant = 0.0
        self.sampled: Sequence[float] = ()

    def start(self) -> tuple[State, float]:
        """The first state, which is of length one or zero, and the logarithm of its true length."""
        field = self.problem.initial
        size = length(field)
        return self.problem.register.state(unit(field) if size else field), math.log(size or 1.0)

    def flow(self, circuit: Circuit, span: Span) -> Flow:
        """The map that a step from this circuit has to imitate."""
        return Flow(self.problem, span.dt)

    def problem_at(self, time: float) -> Problem:
        """The problem under H at the time that the run has reached."""
        return self.problem.at(time)

    def advance(self, flow: Flow) -> None:
        """Go on from the end of a step that was taken."""
        self.log_constant += flow.log_gain

    def memory(self) -> dict[str, Array]:
        return {"log_constant": np.array(self.log_constant)}

    def restore(self, memory: Mapping[str, Array]) -> None:
        self.log_constant = float(memory.get("log_constant", 0.0))


class DrivenDynamics(Dynamics):
    """A source, which a carrier on one more wire feeds to the field.

    Args:
        problem: the problem.
        times: the saved times, if they are known.
        simulation: the classical copy.
        any_angle: whether the method can turn the state by any angle. Each step then rescales the
            carrier to suit the field; otherwise it has to suit the whole run from the start.
    """

    def __init__(
        self, problem: Problem, times: Array | None, simulation: Simulation, *, any_angle: bool
    ) -> None:
        super().__init__(problem)
        self._times = np.zeros(1) if times is None else times
        self._horizon = float(self._times[-1])
        self._simulation, self._any_angle = simulation, any_angle
        if problem.source:
            self._integral = SourceIntegral(problem.source, problem.propagator, self._horizon)

    def start(self) -> tuple[State, float]:
        problem = self.problem
        if not problem.source:
            return super().start()
        size, constant = length(problem.initial), None
        if self._any_angle and (size or not problem.varying):
            constant = size / 2 or _NO_CARRIER
        state, log_length, self.log_constant = start_with_carrier(problem, self._times, constant)
        return state, log_length

    def flow(self, circuit: Circuit, span: Span) -> Flow:
        flow = self._unbalanced(circuit, span)
        if self._any_angle:
            flow.balance(self._simulation.state(circuit))
        return flow

    def _unbalanced(self, circuit: Circuit, span: Span) -> Flow:
        gain = self._integral.over(span.start, span.dt, resolve=span.resolve)
        return DrivenFlow(self.problem, span.dt, gain, self.log_constant)


class VaryingDynamics(DrivenDynamics):
    """An H that varies in time, with or without a source."""

    def __init__(
        self, problem: Problem, times: Array | None, simulation: Simulation, *, any_angle: bool
    ) -> None:
        super().__init__(problem, times, simulation, any_angle=any_angle)
        self._steps = VaryingSteps(problem, self._horizon)

    def _unbalanced(self, circuit: Circuit, span: Span) -> Flow:
        state, resolve = self._simulation.vector(circuit), span.resolve and self._any_angle
        flow = self._steps.flow(state, span.start, span.dt, self.log_constant, resolve=resolve)
        self.sampled = self._steps.timeline.sampled
        return flow

    def problem_at(self, time: float) -> Problem:
        return self._steps.problem_at(time)


def start_with_carrier(
    problem: Problem, times: Array, constant: float | None = None
) -> tuple[State, float, float]:
    """The first state, and the logarithms of its true length and of its carrier's.

    By default the carrier is as long as the field is guessed to get, which suits a whole run.
    """
    size, register = length(problem.initial), problem.register
    constant = constant or max(size, length(peaks(problem, times).from_source)) or 1.0
    state = register.state(problem.initial, constant / math.sqrt(register.slots))
    return unit(state), math.log(math.hypot(size, constant)), math.log(constant)


def dynamics_of(
    problem: Problem, times: Array | None, simulation: Simulation, *, any_angle: bool
) -> Dynamics:
    """The kind that suits a problem."""
    if problem.varying:
        return VaryingDynamics(problem, times, simulation, any_angle=any_angle)
    if problem.source:
        return DrivenDynamics(problem, times, simulation, any_angle=any_angle)
    return Dynamics(problem)
