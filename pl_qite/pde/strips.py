"""κ and v as their means across each cell, for strips that carry a flux side by side.

A strip that is narrower than a cell is missed by the samples, or taken for as wide as the cell.
"""

import numpy as np
from scipy.ndimage import binary_erosion

from pl_qite.pde.axis import Axis
from pl_qite.pde.coefficients import conductances
from pl_qite.pde.coordinates import Coordinates
from pl_qite.pde.grid import Grid
from pl_qite.pde.products import Coefficient, Derivative
from pl_qite.pde.sampling import sample
from pl_qite.support.arrays import Array

_LOOKS, _MOST_LOOKS_A_CELL = 2**17, 32  # at a callable, in all and on one axis
_STRIP = 0.1  # the share by which a cell's mean has to differ from its sample


def widened(grid: Grid, derivative: Derivative) -> Derivative:
    """The derivative with those means; the same object if they are much like the samples."""
    axis, kappa, between = derivative.axis, derivative.kappa, derivative.between
    speeds = _means_across(grid, derivative.velocity, axis)
    if speeds is not None:
        derivative = derivative._replace(velocity=Coefficient.of(speeds))
    means = _means_across(grid, kappa, axis)
    if kappa is None or means is None:
        return derivative
    if between:
        wide, narrow = (
            conductances(np.moveaxis(each, axis, 0), periodic=grid.axes[axis].periodic)
            for each in np.broadcast_arrays(means, kappa.values)
        )
        gain = np.divide(wide, narrow, np.ones(wide.shape), where=narrow > 0)
        faces = between.kappa.values * np.moveaxis(gain, 0, axis)
        between = between._replace(kappa=Coefficient.of(faces))
    return derivative._replace(kappa=Coefficient.of(means), between=between)


def within_cells(axis: Axis, count: int) -> Array:
    """Evenly spaced points in each sample's cell, kept between the walls."""
    nodes, end = axis.nodes, axis.start + axis.length
    faces = np.clip((nodes[:-1] + nodes[1:]) / 2, axis.start, end)
    return (faces[:-1, None] + np.diff(faces)[:, None] * (np.arange(count) + 0.5) / count).ravel()


def cell_means(looks: Array, shape: tuple[int, ...]) -> Array:
    """The mean in each cell of values at points ``within_cells``."""
    counts = np.array(looks.shape) // shape
    cells = looks.reshape(np.column_stack([shape, counts]).ravel())
    return cells.mean(axis=tuple(range(1, cells.ndim, 2)))


def _means_across(grid: Grid, coefficient: Coefficient | None, axis: int) -> Array | None:
    others = len(grid.axes) - 1
    if not coefficient or not coefficient.given or not others:
        return None
    count = min(int((_LOOKS / grid.size) ** (1 / others)), _MOST_LOOKS_A_CELL)
    if count < 2:
        return None
    points = [within_cells(each, count) for each in grid.axes]
    points[axis] = grid.coordinates[axis]
    try:
        looks = sample(coefficient.given, Coordinates.of(points, grid.coordinates.extents), "κ")
    except Exception:  # it may have no value outside an outline
        return None
    means, values = cell_means(looks, grid.shape), coefficient.values
    deep = binary_erosion(grid.inside, np.ones((3,) * len(grid.axes)), border_value=1)
    rough = deep & (abs(means - values) > _STRIP * np.maximum(abs(means), abs(values)))
    return np.where(rough, means, values) if rough.any() else None
