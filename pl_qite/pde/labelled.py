"""pandas and xarray data that says where in space its values lie. Neither library is imported."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.interpolate

from pl_qite.errors import warn
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_array

_SLACK = 1e-3  # of a spacing, as a file's rounded positions may be off


def on_grid(values: Any, coordinates: Sequence[Array], name: str) -> Any:
    """Labelled data of another size, interpolated to the grid; anything else as it is."""
    shape = tuple(map(len, coordinates))
    if len(labels := _labels(values)) != len(shape) or not labels:
        return values
    slacks = [_SLACK * np.diff(points).min() for points in coordinates]
    if np.shape(values) == shape:
        pairs = zip(labels, coordinates, slacks, strict=True)
        row_numbers = (
            type(getattr(values, "index", None)).__name__ == "RangeIndex"
            and labels[0][1] - labels[0][0] == 1
        )
        if not row_numbers and any(
            abs(ours - theirs).max() > slack for ours, theirs, slack in pairs
        ):
            warn(
                f"{name} has as many values as the grid has samples, so they are taken in order, "
                "but its positions are not the grid's. To interpolate, pass a callable such as "
                "`lambda x: np.interp(x, data.index, data)`; to silence this, pass its bare values."
            )
        return values
    field = as_array(values, name)
    for axis, (given, points, slack) in enumerate(zip(labels, coordinates, slacks, strict=True)):
        order = np.argsort(given)
        if not (np.diff(given := given[order]) > 0).all():
            raise ValueError(
                f"{name} has repeated or missing positions. Average or drop those rows."
            )
        if given[0] > points[0] + slack or given[-1] < points[-1] - slack:
            raise ValueError(
                f"{name} spans {given[0]:g} to {given[-1]:g}, which does not cover the grid's "
                f"samples from {points[0]:g} to {points[-1]:g}. Check the units, or change the "
                "axis's start and length."
            )
        line = scipy.interpolate.make_interp_spline(given, field.take(order, axis), k=1, axis=axis)
        field = line(points)
    return field


def _labels(values: Any) -> list[Array]:
    """The positions along each dimension; none if any are text or mere row numbers."""
    library = type(values).__module__.partition(".")[0]
    if library == "pandas" and values.ndim == 1 and hasattr(values, "index"):
        labels = [np.asarray(values.index)]
        if labels[0].dtype.kind in "iu" and np.array_equal(labels[0], np.arange(len(values))):
            return []
    elif library == "xarray" and all(dimension in values.coords for dimension in values.dims):
        labels = [np.asarray(values.coords[dimension]) for dimension in values.dims]
    else:
        return []
    return [a.astype(float) for a in labels] if all(a.dtype.kind in "iuf" for a in labels) else []
