"""A user's callable at every point of a grid, whether it takes arrays or single numbers."""

import contextlib
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from pl_qite.errors import warn
from pl_qite.pde.coordinates import Coordinates
from pl_qite.pde.labelled import on_grid
from pl_qite.pde.parameters import Reading
from pl_qite.pde.tables import in_axis_order, is_labelled
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import is_number
from pl_qite.support.types import FieldLike, Numbers

_NOT_FOR_THESE_ARGUMENTS = (TypeError, ValueError, IndexError, AttributeError)
_DISAGREEMENT = 1e-4  # between arrays and single points; more than single precision explains


class GridFunction:
    """A callable's values at every point, at any time."""

    def __init__(self, function: Reading, axes: Coordinates, name: str) -> None:
        self._function, self._axes, self._name = function, axes, name
        self._shape = axes.shape
        self._mesh = axes.mesh
        self._compared = False

    def __call__(self, time: float = 0.0) -> Numbers:
        try:
            values = self._on_mesh(time)
        except _NOT_FOR_THESE_ARGUMENTS:
            return self._point_by_point(time)
        if is_labelled(values):
            if self._ignores_position(time, values):
                return on_grid(values, self._axes, self._name)
            # What was looked up at the coordinates is in their order, whatever its labels say.
            values = in_axis_order(values, self._axes)
        if self._axes and not np.asarray(values).ndim:
            # One number may be a constant, or the mesh reduced, as by ``norm([x, y])``.
            return values if self._ignores_position(time, values) else self._point_by_point(time)
        if not self._compared:
            self._compare_with_points(time, np.asarray(values))
        return values

    def _on_mesh(self, time: float) -> Numbers:
        mesh = [points.copy() for points in self._mesh]
        if self._axes.inside is None:
            return self._function(time, *mesh)
        # Outside an outline a formula need not make sense, as √(1 − r²) does not.
        with np.errstate(all="ignore"):
            return self._function(time, *mesh)

    def _point_by_point(self, time: float) -> Array:
        if not self._axes:
            return np.asarray(self._function(time)).reshape(())
        wanted = np.ones(self._shape, bool) if self._axes.inside is None else self._axes.inside
        points = zip(*(mesh[wanted].tolist() for mesh in self._mesh), strict=True)
        values = np.reshape([self._function(time, *point) for point in points], wanted.sum())
        return values[np.cumsum(wanted) - 1].reshape(self._shape)

    def _ignores_position(self, time: float, values: Numbers) -> bool:
        """Whether the callable reaches these values without once using its coordinates."""
        coordinate = _Unusable()
        try:
            unaided = self._function(time, *[coordinate] * len(self._axes))
        except Exception:
            return False
        if coordinate.used:
            return False
        if isinstance(unaided, float):  # quick, since a logged source is asked thousands of times
            return bool(unaided == values)
        return is_labelled(unaided) or (is_number(unaided) and bool(unaided == values))

    def _compare_with_points(self, time: float, values: Array) -> None:
        """Warn of a callable that was written for points, but that runs on arrays as well."""
        if values.shape != self._shape or values.dtype.kind not in "fc" or not values.any():
            return
        self._compared = True
        places = [np.unravel_index(int(at * values.size), self._shape) for at in (0.2, 0.5, 0.9)]
        try:
            with np.errstate(all="ignore"):
                points = [[mesh[place].item() for mesh in self._mesh] for place in places]
                alone = np.array([self._function(time, *p) for p in points * 2], complex)
        except Exception:
            return  # it takes only arrays
        if alone.shape != (6,) or (alone[:3] != alone[3:]).any() or np.ptp(abs(alone)) < 1e-12:
            return  # it is random, or means the whole array, as x / norm(x) does
        gap = np.abs(alone[:3] - [values[place] for place in places]).max()
        if gap > _DISAGREEMENT * np.abs(values).max():
            warn(
                f"{self._name} gives other values for arrays of coordinates than for single "
                "points, as when it calls `np.linalg.norm([x, y])` or `np.max`. Those for arrays "
                "are used. If it is meant for points, wrap it in `np.vectorize`; if not, pass its "
                "values as an array."
            )


def reduces_the_mesh(values: FieldLike, axes: Sequence[Array]) -> bool:
    """Whether this is a callable that gives one number for arrays of coordinates."""
    with contextlib.suppress(*_NOT_FOR_THESE_ARGUMENTS), np.errstate(all="ignore"):
        return callable(values) and not np.asarray(values(*np.meshgrid(*axes, indexing="ij"))).ndim
    return False


class _Unusable:
    """A coordinate that fails on any use. Arithmetic and ordering fail on any plain object."""

    used = False

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        self.used = True
        raise TypeError("This coordinate has no value.")

    __array__ = __bool__ = __eq__ = __float__ = __getattr__ = __hash__ = __repr__ = _refuse
