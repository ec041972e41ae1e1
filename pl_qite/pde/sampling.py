"""Numbers, arrays and callables as values on a grid."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pl_qite.pde.callables import GridFunction
from pl_qite.pde.labelled import on_grid
from pl_qite.support.arrays import Array, length
from pl_qite.support.inputs import as_array
from pl_qite.support.types import FieldLike, Numbers

_LARGEST = 1e307


def sample(values: FieldLike, coordinates: Sequence[Array], name: str) -> Array:
    """The values at every point. A callable gets the coordinates."""
    if callable(values):
        values = GridFunction(values, coordinates, name, timed=False)()
    else:
        values = on_grid(values, coordinates, name)
    return _checked(values, tuple(len(points) for points in coordinates), name)


class InTime:
    """A callable ``(t, *coordinates)`` as a flat field at any time."""

    def __init__(
        self, function: Callable[..., Numbers], coordinates: Sequence[Array], name: str
    ) -> None:
        self._function, self._name = GridFunction(function, coordinates, name, timed=True), name
        self._shape = tuple(len(points) for points in coordinates)
        self._size = math.prod(self._shape)

    def __call__(self, time: float) -> Array:
        values = self._function(time)
        if isinstance(values, float) and abs(values) * self._size < _LARGEST:
            return np.full(self._size, values)  # a logged reading, of which a run takes thousands
        return _checked(values, self._shape, f"{self._name} at t = {time:g}").ravel()


def _checked(values: Numbers, shape: tuple[int, ...], name: str) -> Array:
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
