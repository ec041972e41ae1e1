"""A scale for each field of a system, so that each takes about an equal share of the state."""

from dataclasses import replace

import numpy as np

from pl_qite.problem.pilot import Peaks, peaks
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import Array

# The ratios of sizes up to which fields keep the caller's units, and so `circuit()` holds those.
_ALIKE = 2.0  # in any run
_FED = 100.0  # on an exact device, if the small fields start empty
_WITHIN_REACH = 1e3  # on an exact device, if the method can be as precise as it has to
_DISTURBANCE = 0.05  # of one field, by which noise may not swamp another that it feeds
_WIDEST = 1e140  # ratio of two scales, whose square is still a float


def balanced(problem: Problem, times: Array | None, *, exact: bool, precise: bool) -> Problem:
    """The problem in units that suit a run to the last of ``times``. One field keeps its own.

    ``exact`` says that the device has no noise, and ``precise`` that the method has no fixed error.
    """
    if problem.layout.scales is None:
        return problem
    sizes, most = _sizes(peaks(problem, times)), _ALIKE
    if exact and not problem.layout.second_order:
        filled = sizes[np.any(np.array(problem.layout.parts(problem.initial)), axis=1)]
        starts_alike = filled.max(initial=0) <= _ALIKE * filled.min(initial=np.inf)
        most = _WITHIN_REACH if precise else _FED if starts_alike else _ALIKE
    if sizes.max() <= most * sizes.min():
        return replace(problem, faintest=float(sizes.min() / sizes.max()))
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
