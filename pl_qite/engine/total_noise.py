"""The shot noise in a field's integral, which can be large where that in each sample is small.

All samples get about the same noise, so it tells where a faint field fills the cells of most
volume. Neighbours err together, so it is taken from replicas of the noise and not from ``std``.
"""

import math

import numpy as np

from pl_qite.engine.yardstick import Yardstick
from pl_qite.measurement.energy import Noise
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import as_vector, length, scaled_along_axes


def total_noise(problem: Problem, field: State, noise: Noise) -> float:
    """One sigma of ∫f dV over ∫|f| dV, for the worst field; zero if all cells are alike."""
    layout = problem.layout
    volumes = layout.weights
    if not any(map(np.ptp, volumes)):
        return 0.0
    masks = [[]] if layout.scales is None else [[row] for row in np.eye(layout.shape[0])]
    shares = [0.0]
    for mask, part, size in zip(
        masks, layout.parts(field), Yardstick(problem).sizes(field), strict=False
    ):
        if own := length(part):
            weights = [*mask, *volumes]
            variance = sum(
                np.mean([abs(scaled_along_axes(weights, row).sum()) ** 2 for row in rows])
                for rows in (noise.reading, noise.earlier)
            )
            content = _absolute_sum(problem, scaled_along_axes(weights, field))
            shares.append(math.sqrt(variance) / (content * size / own))
    return max(shares)


def _absolute_sum(problem: Problem, field: State) -> float:
    """Σ|f|, as it would be if the field were a product of its profiles along the axes."""
    if problem.layout.inside is not None:
        return float(abs(as_vector(field)).sum())
    total = length(field)
    for axis in range(len(problem.layout.shape)):
        lines = problem.register.lines(field, axis)
        profile = np.linalg.norm(lines.reshape(-1, lines.shape[-1]), axis=0)
        total *= profile.sum() / length(profile)
    return total
