"""Array data that PennyLane can hash and compare as a hyperparameter."""

import hashlib
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pl_qite.support.arrays import Array


def digest(arrays: Iterable[Array]) -> str:
    """A fingerprint of the arrays' shapes, types and values."""
    fingerprint = hashlib.sha256()
    for array in arrays:
        fingerprint.update(f"{array.shape}{array.dtype}".encode())
        values = array.astype(str) if array.dtype == object else array  # masks of many wires
        fingerprint.update(np.ascontiguousarray(values).data)
    return fingerprint.hexdigest()


class FrozenArrays:
    """Arrays that never change, equal to another's when their values are."""

    def __init__(self, *arrays: Array) -> None:
        self.arrays = arrays

    @cached_property
    def _digest(self) -> str:
        return digest(self.arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenArrays) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._digest[:16]}>"
