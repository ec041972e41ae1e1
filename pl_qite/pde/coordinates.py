"""The samples' positions, with what a user's labels and parameter names are matched against."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pl_qite.support.arrays import Array


class Extent(NamedTuple):
    """An axis's name, and where its walls lie."""

    name: str
    low: float
    high: float
    periodic: bool = False


class Coordinates(tuple[Array, ...]):
    """One array of positions for each axis.

    Attributes:
        extents: each axis's name and walls.
        fixed: on a wall, the number of the axis that it ends, that axis's name, and its place.
    """

    extents: tuple[Extent, ...]
    fixed: tuple[int, str, float] | None = None

    @classmethod
    def of(cls, points: Iterable[Array], extents: Iterable[Extent] | None = None) -> "Coordinates":
        """Without ``extents``, bare arrays are taken for cartesian axes that end where they do."""
        if extents is None and isinstance(points, cls):
            return points
        made = cls(points)
        if extents is None:
            names = axis_names([False] * len(made))
            extents = (Extent(name, x[0], x[-1]) for name, x in zip(names, made, strict=True))
        made.extents = tuple(extents)
        return made

    @property
    def names(self) -> list[str]:
        return [extent.name for extent in self.extents]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(points) for points in self)

    def only(self, *axes: int) -> "Coordinates":
        return Coordinates.of([self[axis] for axis in axes], [self.extents[axis] for axis in axes])

    def on_wall(self, axis: int, end: int) -> "Coordinates":
        """Those of the other axes, along the lower (0) or upper (1) wall of this one."""
        along = self.only(*(other for other in range(len(self)) if other != axis))
        extent = self.extents[axis]
        along.fixed = axis, extent.name, extent.high if end else extent.low
        return along


def axis_names(radial: Sequence[bool]) -> list[str]:
    """A name for each axis of a grid, given which of them is a radius."""
    count = len(radial)
    names = list("xyz"[:count]) if count <= 3 else [f"x{axis + 1}" for axis in range(count)]
    if count == 2 and any(radial):
        names = ["z", "z"]
    return ["r" if is_radius else name for name, is_radius in zip(names, radial, strict=True)]
