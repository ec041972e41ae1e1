"""The part of a source that nothing lets out, and whether the grid's own error explains it."""

from typing import NamedTuple

import numpy as np

from pl_qite.evolution.settling import GROWTH, Settling
from pl_qite.pde.axis_sum import is_large
from pl_qite.pde.coordinates import blank_outside
from pl_qite.pde.layout import Layout
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, as_vector, inner, length, outer_product, rescale

_MOST_EXPLAINED = 0.05  # of the source; more is a net source, however rough its samples are


class Imbalance(NamedTuple):
    """What has to be taken off a source for it to balance."""

    excess: Array
    share: float  # of all that the source and the walls put in and take out


def imbalance(problem: Problem, source: Array, modes: Settling) -> Imbalance | None:
    """What is left over of a source that balances up to the grid's error; ``None`` if nothing is.

    Raises:
        ValueError: if more is left over than that.
    """
    if not modes.lasting or not source.any():
        return None
    layout = problem.layout

    def lasting(field: State) -> Array:
        return rescale(*problem.propagator.evolve(np.array([field]), GROWTH * modes.time))[0]

    net = lasting(source)
    if length(net) <= modes.rounding * length(source):
        return None
    # Second-order stencils leave this much of even the smoothest source.
    explained = sum(0.5 / len(points) ** 2 for points in layout.coordinates or ())
    if is_large(layout.shape):  # where no array can hold the source's sizes or its differences
        share, explained = length(net) / length(source), 2 * explained
    else:
        sizes, error = abs(as_vector(source)), _sampling_error(as_vector(source), layout)
        gross, unsure = (length(lasting(problem.register.held(part))) for part in (sizes, error))
        gross = max(gross, length(net))
        share, explained = length(net) / gross, explained + unsure / gross
    if layout.second_order:  # f drifts, but it is f_t that a force acts on
        force = np.roll(net, net.size // 2)
        drift = lasting(force)
        net = force * inner(drift, net) / length(drift) ** 2
    if share > min(explained, _MOST_EXPLAINED):
        raise ValueError(
            "There is no steady state: the source or a wall feeds the field, and nothing lets it "
            f"out, as in an insulated body with a net source. It is {100 * share:.2g}% out of "
            "balance, which is more than the grid's error. Balance the source, or open a wall."
        )
    return Imbalance(net, share)


def _sampling_error(source: Array, layout: Layout) -> Array:
    """About how far each sample is from the source's mean over its cell.

    That is a 24th of the second difference where it is smooth, which is taken twice over here, and
    up to half of a jump, which the fourth difference finds. An outline counts as a jump to zero.
    """
    volumes, count = outer_product([np.ones(1), *layout.weights]), len(layout.axes or ())
    amounts = (source.reshape(-1, volumes.size) * volumes).reshape(layout.shape)
    if layout.inside is not None:
        amounts = np.nan_to_num(blank_outside(amounts, layout.inside))
    error = np.zeros(amounts.shape)
    for axis in range(error.ndim - count, error.ndim):
        # The end samples also hold what the walls put in, which is no roughness.
        inside = np.moveaxis(amounts, axis, -1)[..., 1:-1]
        for order, weight in ((2, 1 / 12), (4, 1 / 16)):
            if inside.shape[-1] > order:
                margins = [(0, 0)] * (error.ndim - 1) + [(order // 2 + 1,) * 2]
                differences = np.pad(abs(np.diff(inside, order)), margins, "edge")
                error += weight * np.moveaxis(differences, -1, axis)
    return (layout.within(error).reshape(-1, volumes.size) / volumes).ravel()
