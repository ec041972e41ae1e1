"""The finite-difference operators from which equations are built, all second order in space."""

import numpy as np
from scipy import sparse

from pl_qite.pde.axis_sum import AxisSum, embed
from pl_qite.pde.boundaries import Periodic
from pl_qite.pde.grid import Axis, Grid
from pl_qite.pde.operators import GridOperator
from pl_qite.pde.sampling import sample
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_count
from pl_qite.support.types import FieldLike


def laplacian(grid: Grid) -> GridOperator:
    """∇², the sum of the second differences along every axis."""
    first, *others = (derivative(grid, 2, axis) for axis in range(len(_checked(grid).axes)))
    return sum(others, first)


def derivative(grid: Grid, order: int, axis: int = 0) -> GridOperator:
    """The central difference of any order along one axis.

    Orders above 2 are products of the first- and second-order stencils, so the wall's condition
    holds for f″ as well as for f: with zero walls, the fourth derivative is a simply supported
    beam. They are refused on an axis with non-zero wall values.
    """
    order, dimensions = as_count(order, "order"), len(_checked(grid).axes)
    axis = as_count(axis, "axis", least=-dimensions)
    if axis >= dimensions:
        raise ValueError(f"axis={axis} is not on this grid; its axes are 0 to {dimensions - 1}.")
    axis %= dimensions
    if order > 2:
        outer = 2 - order % 2
        return derivative(grid, outer, axis) @ derivative(grid, order - outer, axis)
    size, spacing = grid.shape[axis], grid.axes[axis].spacing
    weights = np.array([-0.5, 0.0, 0.5] if order == 1 else [1.0, -2.0, 1.0]) / spacing**order
    stencil = sparse.diags_array(weights, offsets=[0, 1, 2], shape=(size, size + 2))
    return _close_walls(grid, axis, stencil.tocsr())


def diffusion(grid: Grid, coefficient: FieldLike) -> GridOperator:
    """∇·(κ∇f) in conservative form: what leaves one sample enters its neighbour.

    Args:
        grid: the grid.
        coefficient: κ ≥ 0 at the samples, as a number, an array or a callable of the coordinates.
            Between samples it takes the harmonic mean, which is exact for layered materials.
    """
    kappa = sample(coefficient, _checked(grid).coordinates, "coefficient")
    if kappa.dtype.kind == "c" or kappa.min() < 0:
        raise ValueError(
            f"A diffusion coefficient must be real and not negative, got {kappa.min()}. Put the "
            "sign outside: the heat equation has H = -diffusion(grid, kappa)."
        )
    first, *others = (_diffusion_along(grid, axis, kappa) for axis in range(kappa.ndim))
    return sum(others, first)


def multiply(grid: Grid, values: FieldLike) -> GridOperator:
    """Multiplication by a number, an array or a callable of the coordinates."""
    field = sample(values, _checked(grid).coordinates, "values")
    for axis in range(field.ndim):
        if (line := _only_along(field, axis)) is not None:
            return GridOperator(grid, AxisSum(grid.shape, {axis: sparse.diags_array(line).tocsr()}))
    return GridOperator(grid, AxisSum.whole(grid.shape, sparse.diags_array(field.ravel())))


def _checked(grid: Grid) -> Grid:
    if not isinstance(grid, Grid):
        raise TypeError(f"Expected a Grid, got {type(grid).__name__}. Build one with Grid(axis).")
    return grid


def _only_along(field: Array, axis: int) -> Array | None:
    """The field's values along one axis, if it does not vary along the others."""
    lines = np.moveaxis(field, axis, -1).reshape(-1, field.shape[axis])
    return lines[0] if (lines == lines[0]).all() else None


def _diffusion_along(grid: Grid, axis: int, kappa: Array) -> GridOperator:
    size, spacing = grid.shape[axis], grid.axes[axis].spacing
    gradient = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size + 1, size + 2))
    divergence = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size, size + 1))
    if (line := _only_along(kappa, axis)) is None:
        faces = _on_faces(np.moveaxis(kappa, axis, 0), grid.axes[axis])
        faces = np.moveaxis(faces, 0, axis)
        gradient, divergence = (embed(step, axis, grid.shape) for step in (gradient, divergence))
    else:
        faces = _on_faces(line, grid.axes[axis])
    stencil = divergence @ sparse.diags_array(faces.ravel() / spacing**2) @ gradient
    return _close_walls(grid, axis, stencil.tocsr())


def _on_faces(kappa: Array, axis: Axis) -> Array:
    """κ midway between samples along the first dimension, and half a spacing past each end."""
    if isinstance(axis.boundary[0], Periodic):
        return _harmonic_means(np.concatenate([kappa[-1:], kappa, kappa[:1]]))
    return np.concatenate([_past_end(kappa), _harmonic_means(kappa), _past_end(kappa[::-1])])


def _harmonic_means(kappa: Array) -> Array:
    sums = kappa[:-1] + kappa[1:]
    return 2 * kappa[:-1] * (kappa[1:] / np.where(sums > 0, sums, 1))


def _past_end(kappa: Array) -> Array:
    """Extrapolate κ to the wall, where a given gradient needs it to second order."""
    if len(kappa) < 3:
        return kappa[:1]
    near, far = kappa[:1] - kappa[1:2], kappa[1:2] - kappa[2:3]
    # The gentler slope, so that a change of material next to the wall is not taken for a trend.
    slope = np.median([near, far, np.zeros_like(near)], axis=0)
    return np.maximum(kappa[:1] + slope / 2, 0)


def _close_walls(grid: Grid, axis: int, stencil: sparse.csr_array) -> GridOperator:
    """The operator of a stencil that reaches one ghost sample past each end of ``axis``.

    The stencil acts on that axis alone, or on the whole grid.
    """
    size, walls = grid.shape[axis], grid.axes[axis].boundary
    left, right = ghosts = [wall.ghost(grid.axes[axis].spacing) for wall in walls]
    places = [0, 0, 0], [0, 1, size - 1]
    before = sparse.coo_array((left[:3], places), shape=(1, size))
    after = sparse.coo_array((right[:3], (places[0], [size - 1, size - 2, 0])), shape=(1, size))
    padding = sparse.vstack([before, sparse.eye_array(size), after], format="csr")
    one_axis = stencil.shape[0] == size
    if one_axis:
        linear = AxisSum(grid.shape, {axis: stencil @ padding})
    else:
        linear = AxisSum.whole(grid.shape, stencil @ embed(padding, axis, grid.shape))
    weights = {}
    for end, wall in enumerate(walls):
        if wall.imposed != 0:
            ghost = sparse.coo_array(([ghosts[end].wall], ([end * (size + 1)], [0])), (size + 2, 1))
            weights[axis, end] = (
                embed(stencil @ ghost, axis, grid.shape)
                if one_axis
                else stencil @ embed(ghost, axis, grid.shape)
            )
    return GridOperator(grid, linear, weights)
