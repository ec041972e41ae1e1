"""Numbers, arrays and callables as values on a grid."""

import inspect
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from pl_qite.support.arrays import Array, length
from pl_qite.support.inputs import as_array
from pl_qite.support.types import FieldLike, Numbers

_LARGEST = 1e307


def sample(
    values: FieldLike, coordinates: Sequence[Array], name: str, time: float | None = None
) -> Array:
    """The values at every point. A callable gets the coordinates, after ``time`` if given."""
    shape = tuple(len(points) for points in coordinates)
    if callable(values):
        values = _evaluate(values, () if time is None else (time,), coordinates, name)
        name = name if time is None else f"{name} at t = {time:g}"
    field = shaped(values, shape, name)
    if length(field) > _LARGEST:
        raise ValueError(
            f"{name} reaches {abs(field).max():.3g}, too near the largest float. Divide it by a "
            "constant, and multiply the solution by the same."
        )
    return field


def shaped(values: Numbers, shape: tuple[int, ...], name: str) -> Array:
    """A number, or an array that can only mean one thing, as a new array of ``shape``."""
    array = as_array(values, name)
    if array.ndim == 0:
        return np.full(shape, array)
    size, given = math.prod(shape), array.squeeze().shape
    if given in (shape, (size,)) or array.size == size == 1:
        return array.reshape(shape)
    if given == shape[::-1]:
        remedy = "It looks transposed: pass `values.T`, or use np.meshgrid(..., indexing='ij')."
    elif array.size == size:
        remedy = "Reshape it, with the first axis first."
    else:
        remedy = "Resample it (with `np.interp`, say), or pass a callable of the coordinates."
    raise ValueError(
        f"{name} has shape {array.shape} ({array.size} values), but shape {shape} ({size} values, "
        f"2**qubits per axis) is needed. {remedy}"
    )


def _evaluate(
    function: Callable[..., Numbers],
    leading: tuple[float, ...],
    coordinates: Sequence[Array],
    name: str,
) -> Numbers:
    mesh = np.meshgrid(*coordinates, indexing="ij")
    try:
        values = function(*leading, *mesh)
        if (
            not mesh
            or np.asarray(values).ndim > 0
            or _is_constant(function, leading, coordinates, values)
        ):
            return values
    except (TypeError, ValueError, IndexError, AttributeError):
        _check_signature(function, leading, len(coordinates), name)
    # The callable takes scalars only.
    shape = [len(points) for points in coordinates]
    points = itertools.product(*(axis.tolist() for axis in coordinates))
    return np.reshape([function(*leading, *point) for point in points], shape)


def _is_constant(
    function: Callable[..., Numbers],
    leading: tuple[float, ...],
    coordinates: Sequence[Array],
    value: Numbers,
) -> bool:
    """Tell a constant from a scalar function that reduced the mesh, as ``norm([x, y])`` does."""
    return all(
        function(*leading, *(points[int(place * (len(points) - 1))] for points in coordinates))
        == value
        for place in (0.0, 0.3, 0.5, 0.7, 1.0)
    )


def _check_signature(
    function: Callable[..., Numbers], leading: tuple[float, ...], axes: int, name: str
) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # a builtin that does not tell
        return
    try:
        signature.bind(*leading, *[0.0] * axes)
    except TypeError:
        wanted = ["t"] * len(leading) + [f"x{axis + 1}" for axis in range(axes)]
        raise TypeError(
            f"{name} is called with ({', '.join(wanted)}), but takes {signature}. Give it "
            f"{len(wanted)} argument(s)."
        ) from None
