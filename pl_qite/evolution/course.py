"""An H that varies in time as a chain of polynomials, found by bisection.

Each piece is fitted at Chebyshev's points, and checked against a search of the whole span, which is
as close as that of a source. The search looks at H's sketch, so H is built only where it is fitted.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_qite.evolution.source_pieces import NUDGE
from pl_qite.evolution.stack import Stack
from pl_qite.problem.equation import Varying
from pl_qite.support.arrays import Array

TOLERANCE = 1e-7  # of H
_DEGREES = (4, 8, 16, 32)
_LARGE = 2**14  # samples, from which the highest degree takes too much memory
_PROMISING = 1e-2  # the misfit under which the highest degree is likely to do
_PAST_THE_TAIL = 0.03  # what a series leaves out, over its last two terms
_BRIEF = 1 / 20  # of the span; a shorter piece may fit so much the worse
_OFF_GRID = np.array([math.sqrt(5) - 2, math.pi - 4])  # checks that no period is in step with
_MOST_SPLITS = 2**13
_CLEAR = 0.3  # one side has to foretell a sketch this much better than the other
_AT_AN_END = 100  # times every other bend, from which the first or last gap holds the corner
_ROUNDING = 1e-12
_INSTANT = 1e-13  # of the time


class Piece(NamedTuple):
    """H from one time to another, through its values at Chebyshev's points."""

    start: float
    end: float
    stack: Stack
    unresolved: float  # the share of H that no polynomial followed, where bisection had to give up

    @property
    def longest(self) -> float:
        """A span too short to hold a whole cycle of H."""
        return (self.end - self.start) * _DEGREES[0] / (len(self.stack.rows) - 1)

    def weights_at(self, time: float) -> Array:
        """Those of the values, in H at a time."""
        return _lagrange(self._scaled(np.array([time])), len(self.stack.rows) - 1)[0]

    def moments(self, start: float, end: float) -> Array:
        """The same for the means of H and of H·τ over a span, in which τ runs from −½ to ½."""
        degree = len(self.stack.rows) - 1
        shares, rule = _gauss(degree)
        return rule @ _lagrange(self._scaled(start + (end - start) * shares), degree)

    def _scaled(self, times: Array) -> Array:
        return 2 * (times - self.start) / (self.end - self.start) - 1


def pieces(
    H: Varying, start: float, end: float, spacing: float, tolerance: float = TOLERANCE
) -> Iterator[Piece]:
    """H over a span, in order, from a search at times no more than ``spacing`` apart."""
    margin = NUDGE * (end - start)  # so that a switch exactly at an end is exact
    search = _Search(H, start, end, spacing)
    waiting, splits = [(start + margin, end - margin)], 0
    while waiting:
        first, last = waiting.pop()
        allowed = tolerance * max(_BRIEF * (end - start) / (last - first), 1)
        if piece := _fitted(H, search, first, last, allowed if splits < _MOST_SPLITS else math.inf):
            yield piece
        else:
            splits += 1
            before, after = search.corner(first, last) or ((first + last) / 2,) * 2
            halves = (after, last), (first, before)
            waiting += [(a, b) for a, b in halves if b - a > 8 * _INSTANT * b]


def _fitted(
    H: Varying, search: "_Search", start: float, end: float, allowed: float
) -> Piece | None:
    """The polynomial of the lowest degree that follows H, if there is one."""
    for degree in _DEGREES:
        times = start + (end - start) * (_points(degree) + 1) / 2
        misfit = search.misfit(times)
        if misfit <= allowed:
            stacked = Stack.of_words if H.by_words else Stack.of
            stack = stacked([H(time) for time in times.tolist()])
            tail = abs(_fitting(degree)[-2:] @ stack.rows).max(initial=0)
            misfit = max(misfit, _PAST_THE_TAIL * tail / (abs(stack.rows).max(initial=0) or 1.0))
        if misfit <= allowed:
            return Piece(start, end, stack, misfit if allowed == math.inf else 0.0)
        if degree == _DEGREES[-2] and (misfit > _PROMISING or (H.size > _LARGE and not H.by_words)):
            break
    return None


class _Search:
    """H's sketches at evenly spaced times, and at any others that were asked for."""

    def __init__(self, H: Varying, start: float, end: float, spacing: float) -> None:
        self._sketch = H.sketch
        count = math.ceil((end - start) / spacing * (1 - NUDGE))
        self._times = start + (end - start) * (np.arange(count) + 0.5) / count
        self._sizes = np.zeros(0)  # the largest that each of a sketch's numbers has been
        self._rows(self._times)

    def misfit(self, points: Array) -> float:
        """How far the polynomial through Chebyshev's points is from H, elsewhere between them."""
        start, span = points[0], points[-1] - points[0]
        checks = np.append(self._within(start, points[-1]), start + span * (_OFF_GRID + 1) / 2)
        fitted, found = np.split(self._rows(np.append(points, checks)), [len(points)])
        weights = _lagrange(2 * (checks - start) / span - 1, len(points) - 1)
        return float(abs(weights @ fitted - found).max(initial=0))

    def corner(self, start: float, end: float) -> tuple[float, float] | None:
        """The times just before and after H's worst jump or kink within a span, if it has one.

        A time belongs to the side whose last two sketches foretell its own.
        """
        points = start + (end - start) * (_points(_DEGREES[-2]) + 1) / 2
        times = np.union1d(points, self._within(start, end))
        gaps = np.diff(times)[:, None]
        bends = abs(np.diff(np.diff(self._rows(times), axis=0) / gaps, axis=0))
        scores = (np.minimum(bends[:-1], bends[1:]) * gaps[1:-1]).max(axis=1, initial=0)
        first, last = (bends[[0, -1]] * gaps[[0, -1]]).max(axis=1, initial=0)
        if max(first, last) > _AT_AN_END * scores.max():  # where it has no two sketches beyond it
            return (float(times[1 if first > last else -2]),) * 2
        worst = int(scores.argmax())
        earlier, before, after, later = times[worst : worst + 4].tolist()
        while after - before > _INSTANT * end:
            middle = (before + after) / 2
            a, b, here, c, d = self._rows(np.array([earlier, before, middle, after, later]))
            early = abs(b + (b - a) * (middle - before) / (before - earlier) - here).max(initial=0)
            late = abs(c + (c - d) * (after - middle) / (later - after) - here).max(initial=0)
            if max(early, late) < _ROUNDING:
                return middle, middle
            if min(early, late) > _CLEAR * max(early, late):
                return None
            if early < late:
                earlier, before = before, middle
            else:
                after, later = middle, after
        return before, after

    def _within(self, start: float, end: float) -> Array:
        return self._times[slice(*np.searchsorted(self._times, [start, end]))]

    def _rows(self, times: Array) -> Array:
        """A sketch for each time, with each of its numbers over its own size."""
        sketches = [self._sketch(time) for time in times.tolist()]
        width = max(len(self._sizes), *map(len, sketches))
        rows = np.array([sketch + [0] * (width - len(sketch)) for sketch in sketches], complex)
        known = np.append(self._sizes, np.zeros(width - len(self._sizes)))
        self._sizes = np.maximum(known, abs(rows).max(axis=0))
        return rows / np.where(self._sizes, self._sizes, 1)


@functools.cache
def _points(degree: int) -> Array:
    """Chebyshev's, from −1 to 1. Those of a degree are among those of twice that degree."""
    return np.sin(np.pi * (np.arange(degree + 1) / degree - 0.5))


def _chebyshev(x: Array, degree: int) -> Array:
    return np.cos(np.arccos(x.clip(-1, 1))[:, None] * np.arange(degree + 1))


@functools.cache
def _fitting(degree: int) -> Array:
    return np.linalg.inv(_chebyshev(_points(degree), degree))


def _lagrange(x: Array, degree: int) -> Array:
    return _chebyshev(x, degree) @ _fitting(degree)


@functools.cache
def _gauss(degree: int) -> tuple[Array, Array]:
    """Shares of a span, and their weights in the two moments of a polynomial."""
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return (nodes + 1) / 2, np.array([weights / 2, weights * nodes / 4])
