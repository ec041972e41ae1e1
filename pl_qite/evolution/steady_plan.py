"""The run that leads to a steady state: its saved times, and the source that it follows."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_qite.errors import warn
from pl_qite.evolution.imbalance import imbalance
from pl_qite.evolution.settling import GROWTH, Settling
from pl_qite.problem.problem import Problem
from pl_qite.problem.source import Source
from pl_qite.support.arrays import Array, inner, length, unit

_STEPS = 4
_FOR_EVER = 1e12  # the least time up to which a source is watched
_WATCHED_VALUES, _FEWEST_LOOKS, _MOST_LOOKS = 2**22, 100, 4000


class SteadyPlan(NamedTuple):
    """A problem whose field has settled by the last of ``times``."""

    problem: Problem
    times: Array
    removed: float  # the share of the source that was taken off to balance it


def steady_plan(problem: Problem, modes: Settling, tolerance: float) -> SteadyPlan:
    """Wait for the source to stop changing, and then for the slowest mode.

    Raises:
        ValueError: if there is no steady state, with the reason.
    """
    waits = np.cumsum(modes.time * (GROWTH - 1) * GROWTH ** np.arange(-_STEPS, 0.0))
    if not problem.source:
        return SteadyPlan(problem, np.append(0, waits), 0.0)
    last_change, final = _last_change(problem.source, problem.operator.bound, modes, tolerance)
    source, removed = problem.source if last_change else Source(final, ()), 0.0
    if found := imbalance(problem, final, modes):
        source, removed = _without(source, found.excess, final), found.share
    times = np.unique([0, last_change, *(last_change + waits)])
    return SteadyPlan(
        replace(problem, source=source).evolved_by(problem.propagator), times, removed
    )


def _without(source: Source, excess: Array, final: Array) -> Source:
    """The source less its excess, which comes and goes with the part of it that stays."""
    if not source.varying:
        return Source(final - excess, ())
    measure = unit(final) / length(final)

    def balanced(time: float) -> Array:
        now = source.at(time)
        return now - excess * inner(measure, now)

    return Source(0 * final, [balanced])


def _last_change(
    source: Source, rate: float, modes: Settling, tolerance: float
) -> tuple[float, Array]:
    """The time from which a source no longer changes, and its value from then on."""
    if not source.varying:
        return 0.0, source.steady
    count = min(max(_WATCHED_VALUES // source.steady.size, _FEWEST_LOOKS), _MOST_LOOKS)
    first, last = 0.1 / (rate or 1.0), math.pi * max(_FOR_EVER, 1e6 * modes.time)
    times, sizes = [0.0], [length(source.at(0.0))]
    with np.errstate(all="ignore"):
        # A table of readings or a formula may give out, long after anyone meant it to be used.
        with contextlib.suppress(ArithmeticError, LookupError, ValueError):
            for time in np.geomspace(first, last, count).tolist():
                sizes.append(length(source.at(time)))
                times.append(time)
        if modes.lasting and not any(sizes):
            warn(
                "The source was zero whenever it was sampled, but H keeps what a brief pulse "
                "between those times would bring. Use `solve`, with the pulse's ends in `times`."
            )
        final, since = source.at(times[-1]), 0.0
        allowed = tolerance * max(length(final), tolerance * max(sizes))
        for time, later in zip(times[-2::-1], times[:0:-1], strict=True):
            # A mode that never decays adds up even a faint source, if that goes on for long.
            weight = max(time / modes.time, 1) if modes.lasting else 1
            if weight * length(source.at(time) - final) > allowed:
                since = later
                break
    if since > times[-1] / GROWTH**2 or times[-1] < modes.time:
        raise ValueError(
            "There is no steady state: the source or a wall value still changes by t = "
            f"{times[-1]:.3g}, the last time at which it was sampled. Give its final value, or use "
            "`solve`. If a position was meant, name the callable's parameter as that coordinate."
        )
    return since, final
