"""Sources and wall values, gathered into one function of time."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.wall_values import WallValues
from pl_qite.problem.equation import Terms
from pl_qite.support.arrays import EPSILON, Array, length


@dataclass(frozen=True, eq=False)
class Source:
    """The term s(t) in df/dt = −Hf + s(t), as a flat field: a steady part and varying parts."""

    steady: Array
    varying: Sequence[Callable[[float], Array]]

    def at(self, time: float) -> Array:
        return sum((part(time) for part in self.varying), self.steady)

    @property
    def acts(self) -> bool:
        return bool(self.varying) or bool(self.steady.any())

    def times(self, factors: Array) -> "Source":
        """The source, with each entry multiplied by its own factor."""
        diagonal = sparse.diags_array(factors)
        return Source(
            self.steady * factors,
            [functools.partial(_weighted, diagonal, part) for part in self.varying],
        )

    def peak(self, times: Array) -> Array:
        """s where it is strongest, from a survey of the whole run."""
        return max(map(self.at, survey_times(times) if self.varying else [0.0]), key=length)


def survey_times(times: Array) -> list[float]:
    """Times that stand for a whole run: some of those saved, and others that follow no period."""
    scattered = np.arange(1, 65) * (np.sqrt(5) - 1) / 2 % 1 * times[-1]
    return np.unique([0.0, *times[:: len(times) // 64 + 1], times[-1], *scattered]).tolist()


def with_walls(
    source: Source,
    terms: Terms,
    values: WallValues,
    offset: Array | float,
) -> Source:
    """The source for f − offset: s, less what H makes of the wall values and of the offset."""
    steady, varying, H = source.steady, list(source.varying), terms.linear
    for side, weights in terms.walls.items():
        if callable(value := values[side]):
            varying.append(functools.partial(_weighted, -weights, value))
        else:
            steady = steady - weights @ np.broadcast_to(value, weights.shape[1])
    if np.any(offset):
        flat = offset * np.ones(H.size)
        steady = steady - H.apply(flat)
        sizes = AxisSum(H.shape, {axis: abs(part) for axis, part in H.parts.items()})
        steady[abs(steady) <= 8 * EPSILON * sizes.apply(abs(flat))] = 0  # where the two cancel
    return Source(steady, varying)


def _weighted(weights: sparse.sparray, values: Callable[[float], Array], time: float) -> Array:
    return weights @ values(time)
