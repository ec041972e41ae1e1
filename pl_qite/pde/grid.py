"""Axes put together into a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pl_qite.pde.axis import Axis
from pl_qite.pde.coordinates import Coordinates, Extent, axis_names
from pl_qite.pde.embedding import Embedding
from pl_qite.support import limits
from pl_qite.support.arrays import qubits_for


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """One or more axes. The first axis takes the first wires, most significant bit first.

    >>> plate = pq.Grid(pq.Axis(3, length=1.0), pq.Axis(2, length=1.0, boundary="periodic"))
    >>> plate.shape, list(plate.wires)
    ((8, 4), [0, 1, 2, 3, 4])
    """

    axes: tuple[Axis, ...]

    def __init__(self, *axes: Axis) -> None:
        if not axes or not all(isinstance(axis, Axis) for axis in axes):
            kinds = ", ".join(type(axis).__name__ for axis in axes) or "nothing"
            raise TypeError(
                f"Grid takes one Axis per dimension, as in Grid(Axis(6, length=1.0)); got {kinds}. "
                "An Axis is evenly spaced unless it has a `stretch`; resample data with "
                "`np.interp`."
            )
        qubits, widest = sum(axis.qubits for axis in axes), max(axis.qubits for axis in axes)
        if qubits > limits.TRAIN_QUBITS or (
            qubits > limits.QUBITS and widest > limits.TRAIN_AXIS_QUBITS
        ):
            raise ValueError(
                f"This grid has {qubits} qubits, and {widest} on one axis. The limit is "
                f"{limits.QUBITS} in all, or else {limits.TRAIN_QUBITS} in all and "
                f"{limits.TRAIN_AXIS_QUBITS} an axis. An axis of q qubits has up to 2**q samples; "
                "use fewer."
            )
        if (radii := sum(bool(axis.radial_power) for axis in axes)) > 1:
            raise ValueError(
                f"A grid has at most one radius, got {radii}. Make the others cartesian."
            )
        object.__setattr__(self, "axes", axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of samples along each axis."""
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of samples in all."""
        return math.prod(self.shape)

    @property
    def wires(self) -> list[int]:
        """The wires that hold the field."""
        return list(range(qubits_for(self.shape)))

    @property
    def coordinates(self) -> Coordinates:
        """One array of positions per axis."""
        names = axis_names([bool(axis.radial_power) for axis in self.axes])
        extents = (
            Extent(name, axis.start, axis.start + axis.length, axis.periodic)
            for name, axis in zip(names, self.axes, strict=True)
        )
        return Coordinates.of([axis.coordinates for axis in self.axes], extents)

    @property
    def encodings(self) -> tuple[str, ...]:
        """Each axis's encoding."""
        return tuple(axis.encoding for axis in self.axes)

    @property
    def embedding(self) -> Embedding:
        """Which basis state holds each sample."""
        return Embedding(self.shape, self.encodings)

    def resized(self, shape: Sequence[int]) -> "Grid":
        """The same body with other numbers of samples."""
        return Grid(*(axis.resized(size) for axis, size in zip(self.axes, shape, strict=True)))

    def __repr__(self) -> str:
        return f"Grid({', '.join(map(repr, self.axes))})"
