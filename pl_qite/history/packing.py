"""Many vectors, matrices and trains as two arrays, since each entry of an .npz is slow to write."""

import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from pl_qite.history.npz import Segment
from pl_qite.states.mps import MatrixProductState, State
from pl_qite.support.arrays import Array

_TRAIN = -2  # in place of the number of columns


def pack(name: str, items: Sequence[State | None]) -> Segment:
    layout: list[tuple[int, ...]] = []
    values = [np.empty(0)]
    for item in items:
        if item is None:
            layout.append((0, -1, -1))
            continue
        if isinstance(item, MatrixProductState):
            array, columns = item.flattened(), _TRAIN
        else:
            array, columns = item, -1
        layout.append((1 + np.iscomplexobj(array), *array.shape, columns)[:3])
        values.append(np.ascontiguousarray(array).ravel().view(float))
    return {f"{name}_layout": np.array(layout, int), f"{name}_values": np.concatenate(values)}


def unpack(name: str, segment: Mapping[str, Array]) -> list[State | None]:
    """The inverse of ``pack``."""
    items: list[State | None] = []
    values, used = segment[f"{name}_values"], 0
    for floats, *sizes in segment[f"{name}_layout"].tolist():
        shape = [size for size in sizes if size >= 0]
        flat = values[used : used + floats * math.prod(shape)]
        used += flat.size
        if not floats:
            items.append(None)
            continue
        array = flat.view(complex if floats == 2 else float).reshape(shape)
        items.append(MatrixProductState.unflattened(array) if sizes[1] == _TRAIN else array)
    return items


def unpack_arrays(
    name: str, segment: Mapping[str, Array], *, optional: bool = False
) -> list[Array]:
    """The same for a list of arrays. One that is ``optional`` is missing from older files."""
    if optional and f"{name}_values" not in segment:
        return []
    return cast(list[Array], unpack(name, segment))
