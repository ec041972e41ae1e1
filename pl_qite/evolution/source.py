"""Sources and wall values, gathered into one function of time."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.operators import GridOperator, Operator
from pl_qite.pde.sampling import InTime, sample
from pl_qite.support.arrays import EPSILON, Array, length
from pl_qite.support.types import FieldLike, Numbers


@dataclass(frozen=True, eq=False)
class Source:
    """The term s(t) in df/dt = −Hf + s(t), as a flat field: a steady part and varying parts."""

    steady: Array
    varying: Sequence[Callable[[float], Array]]

    def at(self, time: float) -> Array:
        return sum((part(time) for part in self.varying), self.steady)

    def peak(self, times: Array) -> Array:
        """s where it is strongest, from a survey of the whole run."""
        return max(map(self.at, survey_times(times) if self.varying else [0.0]), key=length)


def survey_times(times: Array) -> list[float]:
    """Times that stand for a whole run: some of those saved, and others that follow no period."""
    scattered = np.arange(1, 65) * (np.sqrt(5) - 1) / 2 % 1 * times[-1]
    return np.unique([0.0, *times[:: len(times) // 64 + 1], times[-1], *scattered]).tolist()


Sampler = Callable[[Callable[..., Numbers], Sequence[Array], str], Callable[[float], Array]]


def gather_source(
    H: Operator, source: FieldLike | None, coordinates: Sequence[Array], in_time: Sampler = InTime
) -> Source | None:
    """The source together with H's wall values; ``None`` if both are zero."""
    steady, varying = np.zeros(math.prod(map(len, coordinates))), []
    if callable(source):
        varying.append(in_time(source, coordinates, "source"))
    elif source is not None:
        steady = sample(source, coordinates, "source").ravel()
    if isinstance(H, GridOperator):
        for (axis, end), weights in H.walls.items():
            value = H.grid.axes[axis].boundary[end].imposed
            others = [points for other, points in enumerate(coordinates) if other != axis]
            name = f"The {('left', 'right')[end]} wall of axis {axis}"
            if callable(value):
                varying.append(functools.partial(_weighted, -weights, in_time(value, others, name)))
            else:
                steady = steady - weights @ sample(value, others, name).ravel()
    return Source(steady, varying) if varying or steady.any() else None


def above_baseline(source: Source | None, operator: AxisSum, baseline: float) -> Source | None:
    """The source for f − baseline, which is s − H·baseline; ``None`` if the two cancel."""
    flat = np.full(operator.size, baseline)
    steady = (source.steady if source else 0.0) - operator.apply(flat)
    sizes = AxisSum(operator.shape, {axis: abs(part) for axis, part in operator.parts.items()})
    steady[abs(steady) <= 8 * EPSILON * sizes.apply(abs(flat))] = 0
    varying = source.varying if source else []
    return Source(steady, varying) if varying or steady.any() else None


def _weighted(weights: sparse.csr_array, values: Callable[[float], Array], time: float) -> Array:
    return weights @ values(time)
