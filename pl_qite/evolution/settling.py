"""How long a field takes to settle, or why it never does. This is worked out classically.

The field itself is a poor judge, since a slow mode can hold much of it and hardly move. So random
probes, which have a part in every mode, are evolved until only modes that never decay are left.
"""

import math
from typing import NamedTuple

import numpy as np

from pl_qite.pde.axis_sum import AxisSum, norm_bound
from pl_qite.problem.problem import Problem
from pl_qite.propagators.chains import Chain, only_moves, traps
from pl_qite.support.arrays import Array, inner, length, log, probe_like, rescale, unit

GROWTH = 4.0  # of the time, from one look to the next
_FIRST, _LAST = 16.0, 1e140  # times, over 1/‖H‖
_STILL = 1e4  # the ‖H‖t before which a mode that has not moved may merely be slow
_LEAST_ROUNDING, _MOST_ROUNDING = 1e-11, 0.2  # of a look; past the second, it shows nothing
_PARALLEL = 1e-6
_MOST_RADIANS = 3e5  # of a wave that an iterative propagator is asked to follow
_GROWN, _RUNAWAY = math.log(1e8), math.log(1e100)  # drift can pass the first, and still settle


class Settling(NamedTuple):
    """What H does to any field in the long run."""

    time: float  # after which only the modes that never decay are left
    lasting: bool  # whether there are such modes
    rounding: float  # the share of a field that evolving it for so long may get wrong


def settling(problem: Problem, tolerance: float) -> Settling:
    """When the slowest mode that decays has fallen to ``tolerance``.

    Raises:
        ValueError: if a mode grows, or if the field never comes to rest.
    """
    H, propagator = problem.operator, problem.propagator
    bound, most_lasting = H.bound or 1.0, _most_lasting(H)
    frequency = 0.0 if propagator.direct else frequency_bound(H)
    goal = _goal(problem, tolerance)
    probes = np.array([probe_like(problem.initial, seed) for seed in (0, 1)])
    times, changes = [0.0], []
    span, log_sizes = _FIRST / bound, np.zeros(2)
    while span * bound < _LAST and span * frequency < _MOST_RADIANS:
        rounding = 8 * propagator.rounding(span) + _LEAST_ROUNDING
        if rounding > _MOST_ROUNDING:
            break
        earlier, log_earlier = probes, log_sizes
        probes, log_scales = propagator.evolve(probes, span)
        log_sizes = log_sizes + log_scales + [log(length(probe)) for probe in probes]
        probes = np.array([unit(probe) if probe.any() else probe for probe in probes])
        times.append(times[-1] + span)
        if log_sizes.max() > _RUNAWAY:
            break
        if log_sizes.max() < log(goal):
            return Settling(times[-1], lasting=False, rounding=rounding)
        change = length(rescale(probes, log_sizes) - rescale(earlier, log_earlier))
        moved = change > rounding * math.exp(max(log_sizes.max(), 0))
        changes.append(change * moved)
        if not moved and span * bound > _STILL and _rank(probes) <= most_lasting:
            left = np.cumsum(changes[::-1])[::-1]
            time = times[max(int((left > goal).sum()), 1)]
            return Settling(time, lasting=True, rounding=rounding)
        span = times[-1] * (GROWTH - 1)
    if log_sizes.max() > _GROWN:
        raise ValueError(
            "There is no steady state: H has a mode that grows. Check the sign of H (the "
            "convention is df/dt = -H f + source), or use `solve` to watch it grow."
        )
    return _despite_restless_modes(problem, times[1:], tolerance)


def _goal(problem: Problem, tolerance: float) -> float:
    """How far a probe has to fall. It may have little in the slowest mode, and the field much."""
    goal = tolerance / math.sqrt(problem.operator.size)
    if problem.source and problem.initial.any() and (fed := length(problem.source.at(0.0))):
        least_answer = fed / (problem.operator.bound or 1.0)
        goal *= min(least_answer / length(problem.initial), 1)
    return goal


def _most_lasting(H: AxisSum) -> float:
    """How many modes can last for ever, as far as the signs and sums of H's entries tell."""
    factors = H.factors()
    if not all(only_moves(factor) and traps(factor)[0] == 1 for factor in factors):
        return math.inf
    # By the theorem of Perron and Frobenius, the slowest mode is now the only one at its rate.
    chains = [chain for chain in map(Chain.of, factors) if chain]
    mixes = len(chains) == len(factors) and all(traps(factor)[1] == 1 for factor in factors)
    return 0 if mixes and any(chain.leaks.any() for chain in chains) else 1


def _rank(probes: Array) -> int:
    """Whether two probes have come to be one mode, or still hold more."""
    first, second = probes
    return 1 if length(second - first * inner(first, second)) <= _PARALLEL else 2


def frequency_bound(H: AxisSum) -> float:
    """A bound on the frequency of any wave that could go on for ever."""
    waves = [part for part in H.parts.values() if not only_moves(part)]
    return sum(min(norm_bound(p - p.conj().T), math.sqrt(norm_bound(p @ p))) for p in waves)


def _despite_restless_modes(problem: Problem, times: list[float], tolerance: float) -> Settling:
    """Some mode never came to rest, but this field may have no part in it."""
    H, field = problem.operator, problem.initial
    if all(map(only_moves, H.parts.values())):
        raise ValueError(
            f"The slowest mode of H is still moving at t = {times[-1]:.3g}, and is too slow beside "
            "the fastest to follow in double precision. Use a coarser grid, or "
            "lower the barrier or the contrast."
        )
    source = problem.source.at(0.0) if problem.source else field * 0.0
    rate, before = source - H.apply(field), 0.0
    rounding = _LEAST_ROUNDING * (length(source) + H.bound * length(field))
    negligible = max(rounding, tolerance**2 * length(rate))
    for time in times:
        if length(rate) > negligible:
            rate = rescale(*problem.propagator.evolve(np.array([rate]), time - before))[0]
        if length(rate) <= negligible:
            return Settling(time, lasting=False, rounding=_LEAST_ROUNDING)
        before = time
    raise ValueError(
        f"There is no steady state: the field is still oscillating or drifting at t = {before:.3g}"
        ", as nothing damps it. Add diffusion or damping, or use `solve`."
    )
