"""What a result needs to know of its grid and its fields, as plain data that a file can hold."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pl_qite.pde.axis import Axis
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.boundaries import Linear, Reflecting
from pl_qite.pde.coordinates import axis_names
from pl_qite.support.arrays import (
    Array,
    Train,
    Vector,
    as_vector,
    length,
    scaled_along_axes,
    unit,
)

_ANGLES = (1.0, 2 * math.pi, 4 * math.pi)  # around an axis of each radial power


class AxisLayout(NamedTuple):
    """One axis, with a ghost sample past each end."""

    nodes: Array
    volumes: Array  # of each node's cell, within the walls
    weights: Array  # of each sample in a sum over the body; all ones on a plain axis
    ghosts: Array  # a row of ``Ghost`` weights for each end
    walls: Array  # where the two lie, and then the radial power

    @classmethod
    def of(cls, axis: Axis) -> "AxisLayout":
        nodes, ends = axis.nodes, (axis.start, axis.start + axis.length)
        faces = (nodes[:-1] + nodes[1:]) / 2
        volumes = axis.volumes(np.clip([ends[0], *faces, ends[1]], *ends))
        faces = np.maximum(faces, 0) if axis.radial_power else faces
        plain = axis.even and not axis.radial_power
        weights = np.ones(axis.size) if plain else axis.volumes(faces)
        # Under drift, the slope at a reflecting wall is not zero, so the field's own is continued.
        ghosts = [
            Linear().ghost(axis.spacing) if isinstance(wall, Reflecting) else ghost
            for wall, ghost in zip(axis.boundary, axis.ghosts, strict=True)
        ]
        volumes, walls = volumes * _ANGLES[axis.radial_power], np.array([*ends, axis.radial_power])
        return cls(nodes, volumes, weights / weights.mean(), np.array(ghosts, float), walls)


@dataclass(frozen=True, eq=False)
class Layout:
    """How the flat vector in the register stands for the user's fields.

    Attributes:
        shape: that of the vector. A system has one more axis, in front, which numbers its fields.
        coordinates: the grid's; ``None`` for a PennyLane operator.
        axes: the grid's walls and volumes; ``None`` also in a version 1 file.
        scales: for a system, each field's value over its value in the register.
        second_order: whether a system's fields are (f, f_t).
        baseline: what is taken off a field before it goes into the register.
    """

    shape: tuple[int, ...]
    coordinates: tuple[Array, ...] | None = None
    axes: tuple[AxisLayout, ...] | None = None
    scales: Array | None = None
    second_order: bool = False
    baseline: float = 0.0

    @property
    def user_shape(self) -> tuple[int, ...]:
        return self.shape if self.scales is None else (len(self.scales), *self.shape[1:])

    @property
    def names(self) -> list[str]:
        """A name for each axis of the grid."""
        if self.coordinates is None:
            return ["basis state"]
        radial = [bool(axis.walls[2]) for axis in self.axes or ()]
        return axis_names(radial or [False] * len(self.coordinates))

    @property
    def field_names(self) -> list[str]:
        if self.scales is None:
            return ["f"]
        return ["f", "f_t"] if self.second_order else [f"f{n}" for n in range(len(self.scales))]

    @cached_property
    def offset(self) -> Array | float:
        """The baseline in the register's units, as a flat vector unless it is one number."""
        if self.field_scales is None or self.scales is None or not self.baseline:
            return self.baseline
        shifted = np.arange(self.shape[0]) < (1 if self.second_order else len(self.scales))
        return np.repeat(self.baseline * shifted / self.field_scales[0], math.prod(self.shape[1:]))

    @cached_property
    def field_scales(self) -> list[Array] | None:
        """For each axis, factors that take the register's vector to the user's units."""
        if self.scales is None:
            return None
        first = np.append(self.scales, np.ones(self.shape[0] - len(self.scales)))
        return [first, *map(np.ones, self.shape[1:])]

    @cached_property
    def metric(self) -> list[Array] | None:
        """The same, to a vector whose plain inner product weighs samples by their volumes."""
        roots = [np.sqrt(axis.weights) for axis in self.axes or ()]
        if all((root == 1).all() for root in roots):
            return self.field_scales
        return roots if self.field_scales is None else [self.field_scales[0], *roots]

    def weighted(self, field: Vector) -> Vector:
        return field if self.metric is None else scaled_along_axes(self.metric, field)

    def parts(self, field: Vector) -> list[Vector]:
        """Each of the user's fields in a flat vector, still in the register's units."""
        if self.scales is None:
            return [field]
        return list(as_vector(field).reshape(self.shape[0], -1)[: len(self.scales)])

    def norm(self, field: Array | Train) -> float:
        """The 2-norm of the user's fields."""
        return length(
            field + self.baseline
            if self.scales is None
            else self.in_user_units(as_vector(field)[None])
        )

    def in_user_units(self, rows: Array, *, offset: bool = True) -> Array:
        """Flat rows at their true size, as the user's fields."""
        rows = (rows + self.offset if offset and self.baseline else rows).reshape(
            len(rows), *self.shape
        )
        if self.scales is None:
            return rows
        return rows[:, : len(self.scales)] * self.scales.reshape(-1, *[1] * (len(self.shape) - 1))


def energy_of(weighted_operator: AxisSum, layout: Layout, field: Array | Train) -> float:
    """Re⟨f|H|f⟩/⟨f|f⟩ with samples weighed by their volumes; zero for a field that is zero."""
    return weighted_operator.energy(unit(layout.weighted(field))) if length(field) else 0.0
