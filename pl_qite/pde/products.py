"""A product of derivatives and coefficients as one matrix, with the walls applied to f alone.

A boundary condition holds for f, not for f′ or κf. So the field first gets a ghost sample past each
end, and the factors then act on it from the right. On the way, each axis has one of three layouts:

    with ghosts (N + 2)  --difference-->  on faces (N + 1)  --difference-->  at samples (N)

Two derivatives thus make one compact three-point stencil. A lone one is the central difference.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pl_qite.pde import coefficients, differences
from pl_qite.pde.axis_sum import AxisSum, embed, is_large, refuse_array
from pl_qite.pde.boundaries import Dirichlet, Reflecting
from pl_qite.pde.grid import Grid
from pl_qite.support.arrays import EPSILON, Array
from pl_qite.support.types import Numbers

Side = tuple[int, int]  # (axis, 0 for its left end or 1 for its right)
WallWeights = dict[Side, sparse.csr_array]  # from the values along a wall to what they add


@dataclass(frozen=True, eq=False)
class Coefficient:
    """Multiplication by ``values``, which has length one on each axis where it is constant."""

    values: Array
    reduced_the_mesh: bool = False  # version 0.1.0 misread such callables, and its files remain
    given: Callable[..., Numbers] | None = None  # the user's callable, if it was one

    @classmethod
    def of(
        cls,
        field: Array,
        *,
        reduced_the_mesh: bool = False,
        given: Callable[..., Numbers] | None = None,
    ) -> "Coefficient":
        for axis in range(field.ndim):
            if (field == (first := field.take([0], axis))).all():
                field = first
        return cls(field, reduced_the_mesh, given)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"given": None}  # a lambda cannot be pickled

    @property
    def axes(self) -> set[int]:
        """The axes along which it varies."""
        return {axis for axis, size in enumerate(self.values.shape) if size > 1}


class Between(NamedTuple):
    """A derivative's coefficients on the faces along its axis, in place of their samples' means."""

    kappa: Coefficient
    velocity: Coefficient | None


class Derivative(NamedTuple):
    """The first or second derivative along an axis; with ``kappa``, ∂(κ∂f − velocity·f)."""

    axis: int
    order: int
    kappa: Coefficient | None = None
    velocity: Coefficient | None = None
    divergence: bool = False  # whether the outer derivative follows a radius's geometry
    between: Between | None = None

    @property
    def coefficients(self) -> list[Coefficient]:
        return [each for each in (self.kappa, self.velocity, *(self.between or ())) if each]


Product = tuple[Coefficient | Derivative, ...]  # as written, so the last factor acts first


def order_along(product: Product, axis: int) -> int:
    """How many times the product differentiates along an axis."""
    return sum(f.order for f in product if isinstance(f, Derivative) and f.axis == axis)


def lacks_a_condition(grid: Grid, product: Product, axis: int) -> bool:
    """Whether the product needs a second condition at the walls, and f″'s own will not do.

    Past second order, the condition is applied again after every two derivatives. It then holds
    for f″ only if no varying coefficient has acted; or, at a zero wall, one has merely scaled f″.
    """
    if grid.axes[axis].periodic:
        return False
    zero = all(isinstance(wall, Dirichlet) for wall in grid.axes[axis].boundary)
    last_closure = (order_along(product, axis) - 1) // 2 * 2
    for place, factor in enumerate(product):
        done = order_along(product[place + 1 :], axis)
        if isinstance(factor, Derivative):
            varies = any(axis in each.axes for each in factor.coefficients)
            done += factor.axis == axis
        else:
            varies = axis in factor.axes
        if varies and last_closure > 0 and done <= last_closure - zero:
            return True
    return False


def discretise(grid: Grid, product: Product) -> tuple[AxisSum, WallWeights]:
    """The product's matrix, and the weights of its wall values."""
    derivatives = [factor for factor in reversed(product) if isinstance(factor, Derivative)]
    factors = [c for f in product for c in ([f] if isinstance(f, Coefficient) else f.coefficients)]
    axes = {d.axis for d in derivatives}.union(*(f.axes for f in factors)) or {0}
    only = min(axes) if len(axes) == 1 else None
    if only is None:
        remedy = "On such a grid, each term of H has to act and vary along one axis only."
        refuse_array(grid.shape, f"A term that couples the axes {sorted(axes)}", remedy)
    stencil = _Stencil(grid, product, only)
    for axis in dict.fromkeys(derivative.axis for derivative in derivatives):
        if not grid.axes[axis].periodic:
            stencil.add_ghosts(axis)
    for factor in reversed(product):
        if isinstance(factor, Coefficient):
            stencil.multiply(factor)
        else:
            stencil.differentiate(factor)
    scale = 1 / math.prod(grid.axes[d.axis].spacing ** d.order for d in derivatives)
    matrix, walls = stencil.matrix * scale, {s: w * scale for s, w in stencil.walls.items()}
    if only is None:
        return AxisSum.whole(grid.shape, matrix), walls
    if not is_large(grid.shape):  # there, the weights stay columns along their axis
        walls = {side: embed(weights, only, grid.shape) for side, weights in walls.items()}
    return AxisSum(grid.shape, {only: matrix}), walls


class _Stencil:
    """The factors applied so far, for a spacing of one; on one axis ``only``, if that suffices."""

    def __init__(self, grid: Grid, product: Product, only: int | None) -> None:
        self._axes = grid.axes
        self._shape = [size if only in (None, a) else 1 for a, size in enumerate(grid.shape)]
        self._extra = [0] * len(grid.axes)  # points past the samples: 2 with ghosts, 1 on faces
        self._to_come = [order_along(product, axis) for axis in range(len(grid.axes))]
        self.matrix = sparse.eye_array(math.prod(self._shape), format="csr")
        self.walls: WallWeights = {}

    def add_ghosts(self, axis: int) -> None:
        size, walls = self._axes[axis].size, self._axes[axis].boundary
        left, right = ghosts = self._axes[axis].ghosts
        before = sparse.coo_array((left[:3], ([0] * 3, [0, 1, size - 1])), shape=(1, size))
        after = sparse.coo_array((right[:3], ([0] * 3, [size - 1, size - 2, 0])), shape=(1, size))
        self._move(axis, sparse.vstack([before, sparse.eye_array(size), after], format="csr"))
        for end, wall in enumerate(walls):
            if wall.imposed != 0:
                ghost = ghosts[end].wall * sparse.eye_array(size + 2, 1, k=-end * (size + 1))
                self.walls[axis, end] = self._along_wall(axis, ghost)

    def differentiate(self, derivative: Derivative) -> None:
        axis, line = derivative.axis, self._axes[derivative.axis]
        for remaining in range(derivative.order, 0, -1):
            if not self._extra[axis]:
                self.add_ghosts(axis)
            alone = (remaining if line.periodic else self._to_come[axis]) == 1
            if self._extra[axis] == 1:
                self._move(axis, differences.divergence(line, geometric=derivative.divergence))
            elif alone:
                self._move(axis, differences.divergence(line) @ differences.mean(line))
            elif derivative.velocity:
                self._apply(self._fitted_flux(derivative))
                self._extra[axis] = 1
            else:
                self._move(axis, differences.gradient(line))
            self._to_come[axis] -= 1
            if derivative.kappa and not derivative.velocity and remaining == 2:
                between = derivative.between
                self.multiply(between.kappa if between else derivative.kappa, conducting=axis)

    def _fitted_flux(self, derivative: Derivative) -> sparse.csr_array:
        """Scharfetter and Gummel's κ∂f − v·f, which is exact for a steady flux between two samples.

        It is the central flux with κ raised to (v·d/2)·coth(v·d/2κ), for samples d apart.
        """
        assert derivative.kappa and derivative.velocity
        number, axis, before = derivative.axis, self._axes[derivative.axis], self._layout()
        self._extra[number] = 1
        conductance, velocity = derivative.between or (derivative.kappa, None)
        kappa = np.broadcast_to(self._placed(conductance, conducting=number), self._layout())
        v = self._placed(velocity or derivative.velocity, smooth=True)
        v = np.broadcast_to(v, self._layout())
        along = [-1 if a == number else 1 for a in range(v.ndim)]
        half = abs(v) * differences.gaps(axis).reshape(along) * axis.spacing / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            fitted = np.where(half > EPSILON * kappa, half / np.tanh(half / kappa), kappa)
        shut = [isinstance(wall, Reflecting) for wall in axis.boundary]
        is_open = ~np.array([shut[0], *[False] * (axis.size - 1), shut[1]]).reshape(along)
        diffusing, drifting = (
            sparse.diags_array((c * is_open).ravel()) for c in (fitted, v * axis.spacing)
        )
        slope = embed(differences.gradient(axis), number, before)
        return diffusing @ slope - drifting @ embed(differences.mean(axis), number, before)

    def multiply(self, coefficient: Coefficient, conducting: int | None = None) -> None:
        values, to_ghosts = self._placed(coefficient, conducting), []
        for axis in sorted(coefficient.axes):
            if self._extra[axis] == 2 and self._to_come[axis] == 1:
                # A central difference reads the mean of the end sample and its ghost. Where that
                # is on the wall, it has to be coefficient × field there, or a flux would leak.
                size = self._layout()[axis]
                copy = differences.to_ghosts(self._axes[axis], size)
                mean = sparse.eye_array(size) + (copy - sparse.diags_array(copy.sum(axis=1))) / 2
                values = (embed(mean, axis, values.shape) @ values.ravel()).reshape(values.shape)
                to_ghosts.append(embed(copy, axis, self._layout()))
        scaling = sparse.diags_array(np.broadcast_to(values, self._layout()).ravel(), format="csr")
        self._apply(sum((scaling @ copy - copy @ scaling for copy in to_ghosts), scaling))

    def _placed(
        self, coefficient: Coefficient, conducting: int | None = None, *, smooth: bool = False
    ) -> Array:
        """A coefficient at the points of the present layout."""
        values = coefficient.values
        for number in sorted(coefficient.axes):
            axis, line = self._axes[number], np.moveaxis(values, number, 0)
            if len(line) > axis.size:  # it is on the faces already
                continue
            if self._extra[number] == 2:
                line = coefficients.extended(line, None if axis.even else axis.nodes)
            elif self._extra[number] == 1 and conducting == number:
                line = coefficients.conductances(line, periodic=axis.periodic)
            elif self._extra[number] == 1:
                line = coefficients.between_samples(line, periodic=axis.periodic, smooth=smooth)
            values = np.moveaxis(line, 0, number)
        return values

    def _along_wall(self, axis: int, ghost: sparse.sparray) -> sparse.csr_array:
        """From a wall's values to its ghosts, extrapolated into the corners."""
        weights = sparse.eye_array(1)
        for other, size in enumerate(self._shape):
            along = (
                differences.extrapolation(size) if self._extra[other] else sparse.eye_array(size)
            )
            weights = sparse.kron(weights, ghost if other == axis else along, format="csr")
        return weights

    def _layout(self) -> tuple[int, ...]:
        return tuple(size + extra for size, extra in zip(self._shape, self._extra, strict=True))

    def _move(self, axis: int, matrix: sparse.sparray) -> None:
        self._apply(embed(matrix, axis, self._layout()))
        self._extra[axis] = matrix.shape[0] - self._shape[axis]

    def _apply(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix @ self.matrix
        self.walls = {side: matrix @ weights for side, weights in self.walls.items()}
