"""A step under an H that varies in time, as a chain of steps under its mean over each part."""

import math
from collections.abc import Iterator

import numpy as np

from pl_qite.evolution.flow import ChainedFlow, DrivenFlow, Flow
from pl_qite.evolution.source_integral import SourceIntegral
from pl_qite.problem.equation import Terms
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import length, rescale

_NUDGE = 1e-10  # of a step, so that a switch exactly between two steps is exact
_SEARCHED_PARTS = 20  # of a run, at the least; each samples H five times
_TOLERANCE = 1e-6  # of one part, against its two halves, which are what is used
_MOST_HALVINGS = 20


class VaryingSteps:
    """Makes the flow of each step.

    Attributes:
        sampled: the times at which the last step looked at H.
    """

    def __init__(self, problem: Problem, horizon: float) -> None:
        self._problem, self._horizon = problem, horizon
        self.sampled: set[float] = set()

    def flow(
        self, state: State, time: float, dt: float, log_constant: float, *, resolve: bool
    ) -> Flow:
        """With ``resolve``, a chain that follows H; else one flow, which is of second order."""
        self.sampled, self._left_over = set(), 0.0
        self._step, self._log_constant = (time, dt), log_constant
        whole = self._mean_flow(time, dt, resolve=resolve)
        count = math.ceil(_SEARCHED_PARTS * dt / max(self._horizon, time + dt) - _NUDGE) or 1
        parts: list[Flow] = []
        for start in (time + dt / count * np.arange(count)).tolist():
            first = self._mean_flow(start, dt / count) if count > 1 or whole.finer else whole
            for part, after in self._halves(first, start, state, _MOST_HALVINGS):
                parts.append(part)
                state = after
        chain = ChainedFlow(whole.problem, dt, parts)
        whole.unresolved = chain.unresolved = chain.unresolved + self._left_over
        if resolve:
            return chain
        whole.finer = chain
        return whole

    def _halves(
        self, whole: Flow, start: float, state: State, depth: int
    ) -> Iterator[tuple[Flow, State]]:
        """The parts of a span, each with the state that it leaves."""
        half = whole.dt / 2
        first, second = self._mean_flow(start, half), self._mean_flow(start + half, half)
        middle, log_middle = first.image(state)
        (end, log_end), (direct, log_direct) = second.image(middle), whole.image(state)
        field = self._problem.register.field
        change = length(
            field(end) - rescale(field(direct), min(log_direct - log_middle - log_end, 1))
        )
        if change <= _TOLERANCE * length(field(end)) or not depth:
            self._left_over += change / (length(field(end)) or 1.0) / 3  # by Richardson's rule
            yield from ((first, middle), (second, end))
            return
        for part, after in self._halves(first, start, state, depth - 1):
            yield part, (middle := after)
        yield from self._halves(second, start + half, middle, depth - 1)

    def _mean_flow(self, start: float, span: float, *, resolve: bool = True) -> Flow:
        """The flow under H's mean by Simpson's rule, whose weights keep diffusion positive."""
        assert self._problem.varying
        (time, dt), problem = self._step, self._problem
        times = np.clip(
            [start, start + span / 2, start + span], time + _NUDGE * dt, time + (1 - _NUDGE) * dt
        )
        moments = [float(f"{moment:.14e}") for moment in times]
        self.sampled.update(moments)
        problem = problem.under(
            Terms.mean(list(map(self._problem.varying, moments)), [1 / 6, 2 / 3, 1 / 6])
        )
        if not problem.source:
            return Flow(problem, span)
        integral = SourceIntegral(problem.source, problem.propagator, max(self._horizon, time + dt))
        return DrivenFlow(
            problem, span, integral.over(start, span, resolve=resolve), self._log_constant
        )
