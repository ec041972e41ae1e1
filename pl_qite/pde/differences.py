"""The small matrices that take one axis's values between samples, ghosts and faces."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pl_qite.pde.axis import Axis
from pl_qite.support.arrays import Array


def gaps(axis: Axis) -> Array:
    """The distance between each two neighbours, ghosts included, in spacings."""
    return np.ones(axis.size + 1) if axis.even else np.diff(axis.nodes) / axis.spacing


def _pairs(first: Array, second: Array) -> sparse.csr_array:
    """Rows that each join two neighbours. This costs a tenth of what ``diags_array`` does."""
    count = len(first)
    entries, starts = np.column_stack([first, second]).ravel(), np.arange(0, 2 * count + 1, 2)
    return sparse.csr_array((entries, np.arange(1, 2 * count + 1) // 2, starts), (count, count + 1))


def diagonal(values: Array) -> sparse.csr_array:
    places = np.arange(values.size + 1)
    return sparse.csr_array((values.flatten(), places[:-1], places), (values.size,) * 2)


def with_ghosts(size: int, left: Sequence[float], right: Sequence[float]) -> sparse.csr_array:
    """Adds a ghost past each end, from the end sample, its neighbour and the far end's."""
    entries = np.concatenate([left, np.ones(size), right])
    columns = np.concatenate([[0, 1, size - 1], np.arange(size), [size - 1, size - 2, 0]])
    starts = np.concatenate([[0], np.arange(3, size + 4), [size + 6]])
    matrix = sparse.csr_array((entries, columns, starts), (size + 2, size))
    matrix.sum_duplicates()
    return matrix


def gradient(axis: Axis) -> sparse.csr_array:
    """The slope at each face."""
    return _pairs(-1 / gaps(axis), 1 / gaps(axis))


def mean(axis: Axis) -> sparse.csr_array:
    """The value at each face."""
    return _pairs(*np.full((2, axis.size + 1), 0.5))


def divergence(axis: Axis, face: int | None = None, *, geometric: bool = False) -> sparse.csr_array:
    """What flows in through a cell's two faces, or its lower or upper one, over its volume."""
    areas, volumes = np.ones(axis.size + 1), (gaps(axis)[:-1] + gaps(axis)[1:]) / 2
    if geometric and axis.radial_power:
        faces = np.maximum(mean(axis) @ axis.nodes, 0)
        areas, volumes = faces**axis.radial_power, axis.volumes(faces) / axis.spacing
    return _pairs(-areas[:-1] / volumes * (face != 1), areas[1:] / volumes * (face != 0))


def to_ghosts(axis: Axis, size: int) -> sparse.csr_array:
    """Copies the end sample to its ghost, at each wall that lies midway between the two."""
    midway = [float(wall.offset == 0.5) for wall in axis.boundary]
    return sparse.csr_array((midway, ([0, size - 1], [1, size - 2])), shape=(size, size))


def extrapolation(size: int) -> sparse.csr_array:
    """Adds a sample past each end, on the parabola through the nearest three."""
    weights = [3.0, -3.0, 1.0] if size > 2 else [2.0, -1.0]
    places = np.zeros(len(weights), int), np.arange(len(weights))
    before = sparse.csr_array((weights, places), shape=(1, size))
    return sparse.vstack([before, sparse.eye_array(size), before[:, ::-1]], format="csr")
