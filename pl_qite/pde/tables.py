"""pandas and xarray objects in one form: an array with labelled dimensions.

Neither library is imported.
"""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pl_qite.pde.coordinates import Coordinates
from pl_qite.support.arrays import Array
from pl_qite.support.types import FieldLike

Foreign: TypeAlias = Any  # an object of pandas or xarray

_EXPORTED = "values"  # where ``to_xarray`` and ``to_dataframe`` put a field
_COMPONENTS = {"u": "x", "v": "y", "w": "z"}  # of a velocity


class Dimension(NamedTuple):
    name: str  # in lower case, and empty if it has none
    size: int
    labels: Array | None
    may_count_rows: bool = False  # whether its labels could be a table's row numbers

    @property
    def positions(self) -> Array | None:
        """The labels, if they are numbers."""
        is_numeric = self.labels is not None and self.labels.dtype.kind in "iuf"
        return self.labels if is_numeric else None


@dataclass(frozen=True, eq=False)
class Table:
    values: Array
    dimensions: list[Dimension]

    def __array__(self) -> Array:
        return self.values

    def squeezed(self) -> "Table":
        return Table(self.values.squeeze(), [each for each in self.dimensions if each.size != 1])


def is_labelled(values: object) -> bool:
    if isinstance(values, float | np.ndarray):
        return False
    libraries = {kind.__module__.partition(".")[0] for kind in type(values).__mro__}
    is_foreign = bool(libraries & {"pandas", "xarray"})
    has_labels = is_foreign and (hasattr(values, "dims") or hasattr(values, "iloc"))
    return has_labels or isinstance(values, Table)


def as_table(data: Foreign, grid: Coordinates, name: str) -> Table:
    """A Series, a DataFrame, a DataArray or a Dataset."""
    if isinstance(data, Table):
        return data
    if not hasattr(data, "iloc"):
        return _from_xarray(data)
    if data.ndim == 2:
        data = _indexed_by_position(data, grid)
    values = np.asarray(data)
    dimensions: list[Dimension] = []
    for axis, index in reversed(list(enumerate(data.axes))):
        if index.nlevels == 1:
            dimensions.insert(0, _from_index(index))
            continue
        codes, levels = zip(
            *(index.get_level_values(n).factorize() for n in range(index.nlevels)), strict=True
        )
        sizes = [len(level) for level in levels]
        if len(index) != np.prod(sizes) or not index.is_unique or np.min(codes) < 0:
            raise ValueError(
                f"{name} does not have exactly one row for each combination of {list(index.names)}."
                " Keep one time and one field; for scattered points, pass an interpolant such as "
                "SciPy's LinearNDInterpolator."
            )
        values = values.take(np.lexsort(codes[::-1]), axis)
        values = values.reshape(*values.shape[:axis], *sizes, *values.shape[axis + 1 :])
        dimensions[:0] = [
            _from_index(level.rename(label))
            for level, label in zip(levels, index.names, strict=True)
        ]
    return Table(values, dimensions)


def in_axis_order(data: Foreign, grid: Coordinates) -> Foreign:
    """A DataArray whose dimensions are the grid's axes, with them in the grid's order."""
    is_named = not isinstance(data, Table) and set(getattr(data, "dims", ())) == set(grid.names)
    return data.transpose(*grid.names) if is_named and grid.names else data


def split_fields(
    values: FieldLike, fields: Sequence[str], grid: Coordinates, name: str
) -> Sequence[FieldLike]:
    """Data as an entry for each field or component: a list's items, or a table's slices."""
    if not is_labelled(values):
        is_listed = isinstance(values, list | tuple) or bool(getattr(values, "shape", ()))
        entries: Foreign = values if is_listed else [values]
        return list(entries)
    table = as_table(values, grid, name)
    dimensions = table.dimensions
    fitting = [
        number
        for number, each in enumerate(dimensions)
        if each.size == len(fields) and each.name not in grid.names
    ]
    if len(fitting) > 1:
        fitting = [number for number in fitting if dimensions[number].positions is None] or fitting
    if not fitting:
        return [values]
    along = next((number for number in fitting if dimensions[number].name == "field"), fitting[0])
    labels = [] if (given := dimensions[along].labels) is None else given.tolist()
    order = _order_of(labels, fields)
    others = dimensions[:along] + dimensions[along + 1 :]
    parts = [table.values.take(number, along) for number in order]
    return [Table(part, others) for part in parts] if others else parts


def _order_of(labels: list[object], fields: Sequence[str]) -> Iterable[int]:
    """Where each field is among some labels: by its name, as in x, vx or u; or else in order."""
    words = [str(label).lower() for label in labels]
    endings = [next((name for name in fields if word.endswith(name)), "") for word in words]
    for names in (words, endings, [_COMPONENTS.get(word, "") for word in words]):
        if set(names) == set(fields):
            return map(names.index, fields)
    return range(len(fields))


def _from_xarray(data: Foreign) -> Table:
    if hasattr(data, "data_vars"):
        data = data[_EXPORTED] if _EXPORTED in data.data_vars else data.to_array("field")
    if any(getattr(index, "nlevels", 1) > 1 for index in getattr(data, "indexes", {}).values()):
        data = data.unstack()
    coordinates, dimensions = getattr(data, "coords", {}), []
    for label, size in zip(data.dims, data.shape, strict=True):
        along = [key for key in coordinates if coordinates[key].dims == (label,)]
        # Positions may be a coordinate beside a dimension that only counts, as x(station) is.
        key = label if label in along else next((k for k in along if k in tuple("xyzr")), None)
        labels = None if key is None else np.asarray(coordinates[key])
        is_bare = labels is None and str(label).startswith("dim_")
        dimensions.append(Dimension("" if is_bare else str(key or label).lower(), size, labels))
    return Table(np.asarray(data), dimensions)


def _indexed_by_position(frame: Foreign, grid: Coordinates) -> Foreign:
    """A frame whose columns hold coordinates, with those as its index."""
    columns = {str(label).lower(): label for label in frame.columns}
    if not 0 < len(grid) < len(columns) or not set(grid.names) <= set(columns):
        return frame
    keys = [columns[axis] for axis in grid.names]
    if _EXPORTED not in frame.columns:
        return frame.set_index(keys)
    leading = [key for key in ("t", "field") if key in frame.columns and key not in keys]
    return frame.set_index(leading + keys)[_EXPORTED]


def _from_index(index: Foreign) -> Dimension:
    name = "" if index.name is None else str(index.name).lower()
    labels = np.asarray(index)
    if labels.dtype.kind == "O":
        # A file's column heads are read as text, even where they are numbers.
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                labels = np.array([kind(str(label)) for label in labels])
                break
    is_bare = name in ("", "index", "row", "id", "unnamed: 0")
    is_whole = labels.dtype.kind in "iu" and bool((labels >= 0).all())
    counts = is_whole and (is_bare or np.array_equal(labels, np.arange(len(labels))))
    return Dimension("" if is_bare else name, len(labels), labels, may_count_rows=counts)
