"""The polynomials that follow an H(t), handed out step by step."""

import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pl_qite.evolution.course import TOLERANCE, Piece, pieces
from pl_qite.evolution.source_pieces import NUDGE, SEARCH
from pl_qite.problem.equation import Terms, Varying

_FORESEEN_ENTRIES = 2**22  # of the pieces that are fitted before any circuit runs
_SURVEYED_TIMES = 12  # at which H is checked, where those pieces end early
_SAMPLED_TIMES = 100  # over a run, at which a checkpoint takes note of H

Overlap = tuple[Piece, float, float]  # a piece, and the start and the span of a step within it


class Timeline:
    """Fits H ahead of a run, whose steps come in the order of time.

    Args:
        H: the operator.
        horizon: the end of the run, or zero if that is not known.
        tolerance: the share of H that may be missed.

    Attributes:
        sampled: times that stand for H over the last step.
    """

    def __init__(self, H: Varying, horizon: float, tolerance: float = TOLERANCE) -> None:
        self._H, self.horizon, self._tolerance = H, horizon, tolerance
        self._pieces: collections.deque[Piece] = collections.deque()
        self._coming: Iterator[Piece] = iter(())
        self._searched = 0.0  # the time up to which pieces are coming
        self.sampled: list[float] = []
        if horizon:
            self._foresee()

    def step(self, time: float, dt: float) -> list[Overlap]:
        """The pieces that a step passes through."""
        self.horizon = max(self.horizon, time + dt)
        overlaps = self._overlaps(time, dt)
        count = math.ceil(_SAMPLED_TIMES * dt / self.horizon)
        middles = (start + span / 2 for _, start, span in overlaps)
        self.sampled = sorted({*middles, *(time + dt * (np.arange(count) + 0.5) / count).tolist()})
        return overlaps

    def fitted_at(self, time: float) -> Terms | None:
        """H at the end of the last step, unless it may jump there."""
        margin = 2 * NUDGE * self.horizon
        for piece in self._pieces:
            if piece.start + margin < time < piece.end - margin and not piece.unresolved:
                return piece.stack.summed(piece.weights_at(time))
            if piece.end > time:
                break
        return None

    def _foresee(self) -> None:
        """Meet any bad value of H before a circuit is paid for."""
        self._look_ahead(0.0, self.horizon)
        entries = 0
        for piece in self._coming:
            self._pieces.append(piece)
            if (entries := entries + piece.stack.rows.size) > _FORESEEN_ENTRIES:
                for time in np.linspace(piece.end, self.horizon, _SURVEYED_TIMES).tolist():
                    self._H(time)
                return

    def _look_ahead(self, start: float, end: float) -> None:
        self._coming = pieces(self._H, start, end, end / SEARCH, self._tolerance)
        self._searched = end

    def _overlaps(self, time: float, dt: float) -> list[Overlap]:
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


def mean_over(overlaps: list[Overlap]) -> Terms:
    """H's mean over a step."""
    means = []
    for piece, start, span in overlaps:
        weights = piece.moments(start, start + span)[0]
        means.append(piece.stack.summed(weights)._replace(words=piece.stack.summed_words(weights)))
    dt = sum(span for _, _, span in overlaps)
    return Terms.mean(means, [span / dt for _, _, span in overlaps]) if means[1:] else means[0]


def unresolved_over(overlaps: list[Overlap]) -> float:
    """The share of H that no polynomial followed, on average over a step."""
    dt = sum(span for _, _, span in overlaps)
    return sum(piece.unresolved * span / dt for piece, _, span in overlaps)
