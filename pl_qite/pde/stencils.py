"""The finite-difference operators from which equations are built, all second order in space."""

import numpy as np

from pl_qite.pde.callables import reduces_the_mesh
from pl_qite.pde.grid import Grid
from pl_qite.pde.operators import GridOperator, check_order
from pl_qite.pde.products import Coefficient, Derivative
from pl_qite.pde.sampling import sample
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_count
from pl_qite.support.types import FieldLike


def laplacian(grid: Grid) -> GridOperator:
    """∇², the sum of the second differences along every axis."""
    axes = range(len(_checked(grid).axes))
    return GridOperator.of(grid, {(Derivative(axis, 2),): 1.0 for axis in axes})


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
    check_order(grid, axis, order, f"derivative(grid, {order})")
    product = (Derivative(axis, 1),) * (order % 2) + (Derivative(axis, 2),) * (order // 2)
    return GridOperator.of(grid, {product: 1.0})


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
    factor = _as_factor(kappa, coefficient, grid)
    return GridOperator.of(grid, {(Derivative(a, 2, factor),): 1.0 for a in range(kappa.ndim)})


def multiply(grid: Grid, values: FieldLike) -> GridOperator:
    """Multiplication by a number, an array or a callable of the coordinates."""
    field = sample(values, _checked(grid).coordinates, "values")
    return GridOperator.of(grid, {(_as_factor(field, values, grid),): 1.0})


def _as_factor(field: Array, given: FieldLike, grid: Grid) -> Coefficient:
    reduced = bool(np.ptp(abs(field))) and reduces_the_mesh(given, grid.coordinates)
    return Coefficient.of(field, reduced_the_mesh=reduced)


def _checked(grid: Grid) -> Grid:
    if not isinstance(grid, Grid):
        raise TypeError(f"Expected a Grid, got {type(grid).__name__}. Build one with Grid(axis).")
    return grid
