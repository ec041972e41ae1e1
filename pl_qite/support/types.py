"""The kinds of argument that the public functions take.

PennyLane ships no type information, so its operators and devices are described by what they have.
"""

import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Literal, Protocol, TypeAlias

from scipy import sparse

from pl_qite.support.arrays import Array


class HasArray(Protocol):
    """A NumPy array or scalar, a pandas object, or anything else that NumPy can read."""

    def __array__(self) -> Array: ...


class PennyLaneOperator(Protocol):
    """A ``qml.operation.Operator``."""

    @property
    def name(self) -> str: ...

    @property
    def wires(self) -> Sequence[Hashable]: ...

    @property
    def data(self) -> tuple[Any, ...]: ...

    @property
    def has_matrix(self) -> bool: ...

    @property
    def pauli_rep(self) -> Any: ...


class PennyLaneDevice(Protocol):
    """What ``qml.device`` returns."""

    @property
    def wires(self) -> Sequence[Hashable] | None: ...

    def execute(self, *arguments: Any, **options: Any) -> Any: ...


# NumPy's own ``ArrayLike`` would let text through.
_Row: TypeAlias = complex | HasArray | Sequence[complex | HasArray]
Numbers: TypeAlias = _Row | Sequence[_Row | Sequence[_Row | Sequence[_Row]]]
FieldLike: TypeAlias = Numbers | Callable[..., Numbers]
Initial: TypeAlias = FieldLike | PennyLaneOperator | Sequence[PennyLaneOperator]
Times: TypeAlias = float | HasArray | Iterable[float]
Matrix: TypeAlias = Array | sparse.sparray

Wires: TypeAlias = int | str | Iterable[Hashable]
Device: TypeAlias = str | PennyLaneDevice | Callable[[int], PennyLaneDevice]
Measure: TypeAlias = Literal["auto", "pauli", "bases", "state"]
FilePath: TypeAlias = str | os.PathLike[str]
