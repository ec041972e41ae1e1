"""A step under an H that varies in time, as a chain of flows that follows it."""

import math
from collections.abc import Iterator

import numpy as np

from pl_qite.evolution.course import TOLERANCE
from pl_qite.evolution.flow import ChainedFlow, Flow
from pl_qite.evolution.magnus import Magnus, constant_flow, magnus_for, steady_data
from pl_qite.evolution.stack import commute
from pl_qite.evolution.timeline import Overlap, Timeline, mean_over, unresolved_over
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import length, rescale

_PART_TOLERANCE = 100  # times H's: of one part, against its two halves, which are what is used
_MOST_HALVINGS = 20


class VaryingSteps:
    """Makes the flow of each step, in the order of time.

    Args:
        problem: the problem.
        horizon: the end of the run, or zero if that is not known.
        tolerance: the share of H that may be missed.
    """

    def __init__(self, problem: Problem, horizon: float, tolerance: float = TOLERANCE) -> None:
        assert problem.varying
        self._problem, self._tolerance = problem, tolerance
        self.timeline = Timeline(problem.varying, horizon, tolerance)
        self._magnus: Magnus | None = None

    def flow(
        self, state: State, time: float, dt: float, log_constant: float, *, resolve: bool
    ) -> Flow:
        """With ``resolve``, a chain that follows H; else one flow, which is of second order."""
        self._log_constant, self._left_over = log_constant, 0.0
        overlaps, horizon = self.timeline.step(time, dt), self.timeline.horizon
        mean, unresolved = self._problem.under(mean_over(overlaps)), unresolved_over(overlaps)
        unfed = steady_data(self._problem) and not self._problem.given.acts
        if unfed and commute([piece.stack for piece, _, _ in overlaps]):
            exact = constant_flow(mean, time, dt, horizon, log_constant, resolve=True)
            exact.unresolved = unresolved
            return exact
        chain = ChainedFlow(mean, dt, list(self._parts(overlaps, state)))
        chain.unresolved += unresolved + self._left_over
        if resolve:
            return chain
        whole = constant_flow(mean, time, dt, horizon, log_constant, resolve=False)
        whole.unresolved, whole.finer = chain.unresolved, chain
        return whole

    def problem_at(self, time: float) -> Problem:
        """The problem under H at the end of the last step."""
        terms = self.timeline.fitted_at(time)
        return self._problem.at(time) if terms is None else self._problem.under(terms)

    def _parts(self, overlaps: list[Overlap], state: State) -> Iterator[Flow]:
        for piece, start, span in overlaps:
            if not self._magnus or self._magnus.piece is not piece:
                self._magnus = magnus_for(self._problem, piece, self.timeline.horizon)
            # Over whole cycles, a part and its halves could agree on missing a resonance.
            count = math.ceil(span / piece.longest * (1 - 1e-6))
            for begin in (start + span / count * np.arange(count)).tolist():
                whole = self._magnus.flow(begin, span / count, self._log_constant)
                for part, after in self._halves(self._magnus, whole, begin, state, _MOST_HALVINGS):
                    state = after
                    yield part

    def _halves(
        self, magnus: Magnus, whole: Flow, start: float, state: State, depth: int
    ) -> Iterator[tuple[Flow, State]]:
        """The parts of a span, each with the state that it leaves."""
        half = whole.dt / 2
        first, second = (magnus.flow(t, half, self._log_constant) for t in (start, start + half))
        middle, log_middle = first.image(state)
        (end, log_end), (direct, log_direct) = second.image(middle), whole.image(state)
        field = self._problem.register.field
        change = length(
            field(end) - rescale(field(direct), min(log_direct - log_middle - log_end, 1))
        )
        if change <= _PART_TOLERANCE * self._tolerance * length(field(end)) or not depth:
            # By Richardson's rule, at the second order to which a stiff H can lower the method.
            self._left_over += change / (length(field(end)) or 1.0) / 3
            yield from ((first, middle), (second, end))
            return
        for part, after in self._halves(magnus, first, start, state, depth - 1):
            yield part, (middle := after)
        yield from self._halves(magnus, second, start + half, middle, depth - 1)
