"""Many vectors, matrices and trains as two arrays, since each entry of an .npz is slow to write."""

import math
from collections.abc import Sequence

import numpy as np

from pl_qite.history.npz import Segment
from pl_qite.states.mps import MatrixProductState, State, is_train

_TRAIN = -2  # in place of the number of columns


def pack(name: str, items: Sequence[State | None]) -> Segment:
    layout: list[tuple[int, ...]] = []
    values = [np.empty(0)]
    for item in items:
        if item is None:
            layout.append((0, -1, -1))
            continue
        array = item.flattened() if is_train(item) else item
        layout.append(
            (1 + np.iscomplexobj(array), *array.shape, _TRAIN if is_train(item) else -1)[:3]
        )
        values.append(np.ascontiguousarray(array).ravel().view(float))
    return {f"{name}_layout": np.array(layout, int), f"{name}_values": np.concatenate(values)}


def unpack(name: str, segment: Segment, *, optional: bool = False) -> list[State]:
    """The inverse of ``pack``. A list that is ``optional`` is missing from older files."""
    if optional and f"{name}_values" not in segment:
        return []
    items, values, used = [], segment[f"{name}_values"], 0
    for floats, *sizes in segment[f"{name}_layout"].tolist():
        shape = [size for size in sizes if size >= 0]
        flat = values[used : (used := used + floats * math.prod(shape))]
        array: State = (
            flat.view(complex if floats == 2 else float).reshape(shape) if floats else None
        )
        items.append(MatrixProductState.unflattened(array) if sizes[1] == _TRAIN else array)
    return items
