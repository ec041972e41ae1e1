"""Where the samples lie, and which basis state holds each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pl_qite.pde.boundaries import Boundary, Periodic, Wall, as_walls, describe
from pl_qite.support import limits
from pl_qite.support.arrays import Array, qubit_count
from pl_qite.support.inputs import as_choice, as_count, as_positive, as_real


@dataclass(frozen=True, init=False, repr=False)
class Axis:
    """2**qubits evenly spaced samples between walls at ``start`` and ``start + length``.

    Args:
        qubits: the number of qubits, not of samples.
        spacing: the distance between samples. Give this or ``length``.
        length: the distance between the walls.
        start: where the left wall lies.
        boundary: ``"zero"``, ``"insulated"``, ``"linear"``, ``"periodic"``, a ``Dirichlet``,
            ``Neumann`` or ``Robin`` wall, or a ``(left, right)`` pair.
        encoding: ``"binary"`` or ``"gray"``. Arrays in and out are in grid order either way.

    >>> pq.Axis(2, length=5.0).coordinates
    array([1., 2., 3., 4.])
    """

    qubits: int
    spacing: float
    length: float
    start: float
    boundary: tuple[Wall, Wall]
    encoding: str

    def __init__(
        self,
        qubits: int,
        *,
        spacing: float | None = None,
        length: float | None = None,
        start: float = 0.0,
        boundary: Boundary = "zero",
        encoding: Literal["binary", "gray"] = "binary",
    ) -> None:
        qubits = _as_qubits(qubits)
        left, right = as_walls(boundary)
        spacings = 2**qubits - (not isinstance(left, Periodic)) + left.offset + right.offset
        if (spacing is None) == (length is None):
            raise ValueError(
                f"Give exactly one of spacing and length, got spacing={spacing}, length={length}."
            )
        if length is None:
            spacing = _as_spacing(spacing)
            length = spacing * spacings
        else:
            length = as_positive(length, "length")
            spacing = length / spacings
        left.ghost(spacing), right.ghost(spacing)  # refuses a wall that fixes nothing
        self.__dict__.update(
            qubits=qubits,
            spacing=spacing,
            length=length,
            start=as_real(start, "start"),
            boundary=(left, right),
            encoding=as_choice(encoding, "encoding", ("binary", "gray")),
        )

    @property
    def size(self) -> int:
        """The number of samples."""
        return 1 << self.qubits

    @property
    def periodic(self) -> bool:
        """Whether the axis closes on itself."""
        return isinstance(self.boundary[0], Periodic)

    @property
    def coordinates(self) -> Array:
        """The position of each sample."""
        return self.start + self.spacing * (np.arange(self.size) + self.boundary[0].offset)

    def __repr__(self) -> str:
        start = f", start={self.start:g}" if self.start else ""
        encoding = ", encoding='gray'" if self.encoding == "gray" else ""
        walls = describe(self.boundary)
        return f"Axis({self.qubits}, spacing={self.spacing:g}{start}, boundary={walls}{encoding})"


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
                "Axes are evenly spaced: resample uneven data with `np.interp`."
            )
        if (qubits := sum(axis.qubits for axis in axes)) > limits.QUBITS:
            raise ValueError(
                f"This grid has {qubits} qubits, past the limit of {limits.QUBITS}. An axis of q "
                "qubits has 2**q samples; use fewer."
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
        return list(range(qubit_count(self.size)))

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """One array of positions per axis."""
        return tuple(axis.coordinates for axis in self.axes)

    @property
    def encodings(self) -> tuple[str, ...]:
        """Each axis's encoding."""
        return tuple(axis.encoding for axis in self.axes)

    def __repr__(self) -> str:
        return f"Grid({', '.join(map(repr, self.axes))})"


def basis_states(shape: Sequence[int], encodings: Sequence[str]) -> Array:
    """The basis state that holds each sample, for samples in row-major order."""
    states = np.zeros(1, int)
    for size, encoding in zip(shape, encodings, strict=True):
        codes = np.arange(size)
        states = np.add.outer(states * size, codes ^ codes >> 1 if encoding == "gray" else codes)
    return states.ravel()


def _as_qubits(value: int) -> int:
    qubits = as_count(value, "qubits")
    if qubits > limits.QUBITS:
        enough = qubit_count(qubits)
        raise ValueError(
            f"qubits={qubits} asks for 2**{qubits} samples, past the limit of {limits.QUBITS} "
            f"qubits. For {1 << enough} samples, pass qubits={enough}."
        )
    return qubits


def _as_spacing(value: float | None) -> float:
    if callable(value) or np.asarray(value).size > 1:
        raise ValueError(
            "spacing must be one number: samples are evenly spaced. For an uneven grid, change "
            "variables so that it becomes even, or resample the data with `np.interp`."
        )
    return as_positive(value, "spacing")
