"""How long a field takes to settle, or why it never does. This is worked out classically."""

import math
from typing import Any, cast

import numpy as np

from pl_qite.pde.axis_sum import norm_bound
from pl_qite.problem.problem import Problem
from pl_qite.problem.source import survey_times
from pl_qite.states.mps import is_train, probe_like
from pl_qite.support.arrays import EPSILON, Array, length, rescale, unit

GROWTH = 4.0  # of the time, from one look to the next
_FIRST, _LAST = 16.0, 1e14  # times, over 1/‖H‖; by the last, rounding has swamped any slow mode
_MOST_RADIANS = 3e5  # of a wave that an iterative propagator is asked to follow
_RUNAWAY = math.log(1e8)  # a growth that no passing transient reaches
_TRAIN_ROUNDING = 1e-11
_SAME = 1e-9


def settling_time(problem: Problem, tolerance: float) -> float:
    """A time after which the field changes by less than ``tolerance`` of its size.

    Raises:
        ValueError: if there is none.
    """
    H, evolution = problem.operator, problem.propagator
    waves = 0.0 if evolution.direct else sum(norm_bound(p - p.conj().T) for p in H.parts.values())
    field, log_growth = cast(Array, problem.initial), 0.0
    source = problem.source.at(0.0) if problem.source else field * 0.0
    probe = (
        probe_like(field, 0, smooth=True)
        if is_train(field)
        else unit(np.random.default_rng(0).random(H.size))
    )
    rows_of: Any = list if is_train(field) else np.array
    time, span, changes = 0.0, _FIRST / (H.bound or 1.0), [0.0]
    while span * (H.bound or 1.0) < _LAST and span * waves < _MOST_RADIANS:
        size = length(field)
        rows, log_scales = evolution.evolve(rows_of([probe, unit(field) if size else field]), span)
        log_growth += log_scales[0] + math.log(length(rows[0]) or EPSILON)
        if log_growth > _RUNAWAY:
            raise ValueError(
                "There is no steady state: H has a mode that grows. Check the sign of H (the "
                "convention is df/dt = -H f + source), or use `solve` to watch it grow."
            )
        probe, earlier = unit(rows[0]) if rows[0].any() else probe, field
        field = rescale(rows[1], log_scales[1]) * size
        if source.any():
            field = field + evolution.respond(0 * field, rows_of([source]), span)
            field = cast(Any, field).rounded(_TRAIN_ROUNDING) if is_train(field) else field
        time += span
        scale = length(field) if source.any() else max(length(field), length(problem.initial))
        change = length(field - earlier)
        rounding = 8 * EPSILON * (1 + H.bound * time) * scale
        # A change that is small but rising belongs to a slow mode which has yet to show itself.
        if change <= min(rounding, 1e-3 * scale) or change <= min(tolerance * scale, changes[-1]):
            _check_constant(problem, source, time)
            return time - span if time > span else time
        changes.append(change)
        span = time * (GROWTH - 1)
    _check_constant(problem, source, time)
    if changes[-1] > GROWTH / 2 * changes[-2] and source.any():
        raise ValueError(
            "There is no steady state: the source or a wall feeds the field, and nothing lets it "
            "out, as in an insulated body with a net source. Balance the source, or open a wall."
        )
    raise ValueError(
        "There is no steady state: the field keeps oscillating, as nothing damps it. Add diffusion "
        "or damping, or use `solve`."
    )


def _check_constant(problem: Problem, source: Array, horizon: float) -> None:
    for time in (
        survey_times(np.array([horizon])) if problem.source and problem.source.varying else ()
    ):
        if problem.source and length(problem.source.at(time) - source) > _SAME * length(source):
            raise ValueError(
                f"There is no steady state: the source or a wall value changes by t = {time:.3g}. "
                "Give its final value, or use `solve`."
            )
