"""A source that varies in time as a chain of polynomials, found by bisection.

Each piece is fitted through nine evenly spaced samples, and checked on those between them. A piece
that fails is halved, and its halves keep its samples.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_qite.problem.source import Source
from pl_qite.support.arrays import Array, length

NUDGE = 1e-10  # a step's ends are sampled this far inside it, so a switch between steps is exact
SEARCH = 640  # samples over a run, at the least; a pulse shorter than their spacing can be missed
_NODES = 9
_FEWEST_GAPS, _MOST_GAPS = 16, 32  # between the samples of one piece
_INTERLEAVED = np.argsort([*range(0, _FEWEST_GAPS + 1, 2), *range(1, _FEWEST_GAPS, 2)])
_OFF_GRID = (math.sqrt(5) - 1) / 2  # one more check, where no period can be in step with the rest
_TOLERANCE = 1e-8  # of the source, which is what a step discards by default
_MOST_SPLITS = 2**13  # of one first piece: enough for a thousand kinks, or three hundred jumps


class Piece(NamedTuple):
    """s(t) = Σ_k polynomial[k]·(t/span)**k, with t counted from the piece's start."""

    span: float
    polynomial: Array
    size: float  # ∫‖s‖ dt
    unresolved: float  # ∫‖s − polynomial‖ dt, where bisection had to give up


def pieces(source: Source, start: float, span: float, spacing: float) -> Iterator[Piece]:
    """The source over a span, in order, from samples at most ``spacing`` apart."""
    if not source.varying:
        yield Piece(span, source.steady[None], length(source.steady) * span, 0.0)
        return
    count = math.ceil(span / spacing / _MOST_GAPS * (1 - NUDGE))
    gaps = _FEWEST_GAPS if span <= spacing * _FEWEST_GAPS else _MOST_GAPS
    fractions = np.linspace(0, 1, gaps + 1).clip(NUDGE, 1 - NUDGE)
    for first in (start + span / count * np.arange(count)).tolist():
        samples = sampled(source, first + span / count * fractions)
        yield from _bisected(source, first, span / count, samples)


def sampled(source: Source, times: Array) -> Array:
    """The source at some times, a row for each."""
    return np.array([source.at(time) for time in times.tolist()])


def _bisected(source: Source, start: float, span: float, samples: Array) -> Iterator[Piece]:
    waiting, splits, allowed = [(start, span, samples)], 0, 0.0
    while waiting:
        start, span, samples = waiting.pop()
        if len(samples) <= _FEWEST_GAPS:
            between = sampled(source, start + span * np.arange(1, _FEWEST_GAPS, 2) / _FEWEST_GAPS)
            samples = np.vstack([samples, between])[_INTERLEAVED]
        checked = np.vstack([samples, source.at(start + span * _OFF_GRID)])
        # Changes are fitted, not values, so that rounding leaves a constant alone.
        polynomial = _fitting() @ (samples[:: len(samples) // (_NODES - 1)] - samples[0])
        polynomial[0] = samples[0]
        weight = span / math.sqrt(len(checked))
        size = weight * length(checked)
        error = weight * length(checked - _powers(len(samples)) @ polynomial)
        allowed = max(allowed, _TOLERANCE * size)
        if error <= allowed or splits == _MOST_SPLITS:
            yield Piece(span, polynomial, size, error * (error > allowed))
        else:
            splits, middle = splits + 1, len(samples) // 2
            waiting.append((start + span / 2, span / 2, samples[middle:]))
            waiting.append((start, span / 2, samples[: middle + 1]))


@functools.cache
def _fitting() -> Array:
    return np.linalg.inv(np.vander(np.linspace(0, 1, _NODES), increasing=True))


@functools.cache
def _powers(samples: int) -> Array:
    return np.vander([*np.linspace(0, 1, samples), _OFF_GRID], _NODES, increasing=True)
