"""A scale for each field of a system, so that each takes about an equal share of the state."""

import numpy as np

from pl_qite.problem.pilot import Peaks, peaks
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import Array

_ALIKE = 2.0  # fields whose sizes lie within this factor keep the caller's units
_DISTURBANCE = 0.05  # of one field, by which noise may not swamp another that it feeds
_WIDEST = 1e140  # ratio of two scales, whose square is still a float


def balanced(problem: Problem, times: Array | None) -> Problem:
    """The problem in units that suit a run to the last of ``times``. One field keeps its own."""
    if problem.layout.scales is None:
        return problem
    sizes = _sizes(peaks(problem, times))
    if sizes.max() <= _ALIKE * sizes.min():
        return problem
    return problem.with_scales(np.clip(sizes / sizes[0], 1 / _WIDEST, _WIDEST))


def _sizes(found: Peaks) -> Array:
    sizes = np.maximum(found.from_initial, found.from_source)
    fed = found.responses * (1 - np.eye(len(sizes)))
    sizes = np.maximum(sizes, _DISTURBANCE * (fed * sizes).max(axis=1))
    if not sizes.any():
        return np.ones(len(sizes))
    # A field that stays zero still holds noise, which must not outgrow the fields that it feeds.
    live = sizes > 0
    with np.errstate(divide="ignore"):
        harmless = (sizes[live, None] / fed[live]).min(axis=0)
    return np.where(live, sizes, np.minimum(harmless, sizes[live].min()))
