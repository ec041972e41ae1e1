"""A step under an H that varies in time, as a chain of flows that follows it."""

import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pl_qite.evolution.course import TOLERANCE, Piece, pieces
from pl_qite.evolution.flow import ChainedFlow, Flow
from pl_qite.evolution.magnus import Magnus, constant_flow, magnus_for, steady_data
from pl_qite.evolution.source_pieces import NUDGE, SEARCH
from pl_qite.evolution.stack import commute
from pl_qite.problem.equation import Terms
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import length, rescale

_PART_TOLERANCE = 100  # times H's: of one part, against its two halves, which are what is used
_MOST_HALVINGS = 20
_FORESEEN_ENTRIES = 2**22  # of the pieces that are fitted before any circuit runs
_SURVEYED_TIMES = 12  # at which H is checked, where those pieces end early
_SAMPLED_TIMES = 100  # over a run, at which a checkpoint takes note of H

_Overlap = tuple[Piece, float, float]  # a piece, and the start and the span of a step within it


class VaryingSteps:
    """Makes the flow of each step, in the order of time.

    Args:
        problem: the problem.
        horizon: the end of the run, or zero if that is not known.
        tolerance: the share of H that may be missed.

    Attributes:
        sampled: times that stand for H over the last step.
    """

    def __init__(self, problem: Problem, horizon: float, tolerance: float = TOLERANCE) -> None:
        assert problem.varying
        self._problem, self._H, self._horizon = problem, problem.varying, horizon
        self._tolerance = tolerance
        self._pieces: collections.deque[Piece] = collections.deque()
        self._coming: Iterator[Piece] = iter(())
        self._searched = 0.0  # the time up to which pieces are coming
        self._magnus: Magnus | None = None
        self.sampled: list[float] = []
        if horizon:
            self._foresee()

    def flow(
        self, state: State, time: float, dt: float, log_constant: float, *, resolve: bool
    ) -> Flow:
        """With ``resolve``, a chain that follows H; else one flow, which is of second order."""
        self._horizon = max(self._horizon, time + dt)
        self._log_constant, self._left_over = log_constant, 0.0
        overlaps = self._overlaps(time, dt)
        count = math.ceil(_SAMPLED_TIMES * dt / self._horizon)
        middles = (start + span / 2 for _, start, span in overlaps)
        self.sampled = sorted({*middles, *(time + dt * (np.arange(count) + 0.5) / count).tolist()})
        mean = self._problem.under(_mean(overlaps))
        unresolved = sum(piece.unresolved * span / dt for piece, _, span in overlaps)
        unfed = steady_data(self._problem) and not self._problem.given.acts
        if unfed and commute([piece.stack for piece, _, _ in overlaps]):
            exact = constant_flow(mean, time, dt, self._horizon, log_constant, resolve=True)
            exact.unresolved = unresolved
            return exact
        chain = ChainedFlow(mean, dt, list(self._parts(overlaps, state)))
        chain.unresolved += unresolved + self._left_over
        if resolve:
            return chain
        whole = constant_flow(mean, time, dt, self._horizon, log_constant, resolve=False)
        whole.unresolved, whole.finer = chain.unresolved, chain
        return whole

    def problem_at(self, time: float) -> Problem:
        """The problem under H at the end of the last step."""
        margin = 2 * NUDGE * self._horizon  # within which H may jump
        for piece in self._pieces:
            if piece.start + margin < time < piece.end - margin and not piece.unresolved:
                return self._problem.under(piece.stack.summed(piece.weights_at(time)))
            if piece.end > time:
                break
        return self._problem.at(time)

    def _foresee(self) -> None:
        """Meet any bad value of H before a circuit is paid for."""
        self._look_ahead(0.0, self._horizon)
        entries = 0
        for piece in self._coming:
            self._pieces.append(piece)
            if (entries := entries + piece.stack.rows.size) > _FORESEEN_ENTRIES:
                for time in np.linspace(piece.end, self._horizon, _SURVEYED_TIMES).tolist():
                    self._H(time)
                return

    def _look_ahead(self, start: float, end: float) -> None:
        self._coming = pieces(self._H, start, end, end / SEARCH, self._tolerance)
        self._searched = end

    def _overlaps(self, time: float, dt: float) -> list[_Overlap]:
        end, sliver = time + dt, NUDGE * dt
        while not self._pieces or self._pieces[-1].end < end - sliver:
            if piece := next(self._coming, None):
                self._pieces.append(piece)
            elif self._searched < end - sliver or not self._pieces:
                self._look_ahead(max(self._searched, time) if self._pieces else time, end)
            else:
                break
        while len(self._pieces) > 1 and self._pieces[1].start <= time + sliver:
            self._pieces.popleft()
        within = list(itertools.takewhile(lambda p: p.start < end - sliver, self._pieces))
        within = within or [self._pieces[0]]
        # Pieces leave out the instants at which H may jump, and each takes on the next of those.
        starts = [time, *(piece.start for piece in within[1:]), end]
        return [(piece, a, b - a) for piece, a, b in zip(within, starts, starts[1:], strict=False)]

    def _parts(self, overlaps: list[_Overlap], state: State) -> Iterator[Flow]:
        for piece, start, span in overlaps:
            if not self._magnus or self._magnus.piece is not piece:
                self._magnus = magnus_for(self._problem, piece, self._horizon)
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


def _mean(overlaps: list[_Overlap]) -> Terms:
    means = []
    for piece, start, span in overlaps:
        weights = piece.moments(start, start + span)[0]
        means.append(piece.stack.summed(weights)._replace(words=piece.stack.summed_words(weights)))
    dt = sum(span for _, _, span in overlaps)
    return Terms.mean(means, [span / dt for _, _, span in overlaps]) if means[1:] else means[0]
