"""An operator and its data on another grid: callables are sampled anew, and arrays interpolated."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from pl_qite.pde.axis import Axis
from pl_qite.pde.conductances import with_means
from pl_qite.pde.coordinates import Coordinates
from pl_qite.pde.grid import Grid
from pl_qite.pde.operators import GridOperator
from pl_qite.pde.products import Coefficient, Derivative, Product
from pl_qite.pde.resampling import Resampling
from pl_qite.pde.sampling import sample
from pl_qite.pde.strips import cell_means, widened, within_cells
from pl_qite.pde.systems import SystemOperator
from pl_qite.support.arrays import Array, length
from pl_qite.support.types import Numbers

Sampled = Callable[[Coordinates], Array]  # a user's data, at any points

_SAME = 1e-6  # of its size, within which a callable has to repeat its samples
_LOOKS, _MOST_LOOKS_A_CELL = 2**15, 32  # at a callable between the samples, in all and on one axis
_LITTLE, _JUMPS = 1e-3, 0.03  # shares of some data, by which its cells' means may differ from it


class Refinement:
    """From a grid to the same body with ``ratio`` times as many spacings along each axis.

    Attributes:
        old, new: the two grids.
        coordinates: those of the new one.
        rough: whether some data has features that even the new samples do not resolve.
    """

    def __init__(self, grid: Grid, ratio: float) -> None:
        self._shape = [_samples(axis, ratio) for axis in grid.axes]
        self._grids: list[tuple[Grid, Grid]] = []
        self.old, self.new, self.rough = grid, self._resized(grid), False
        self.coordinates = self.new.coordinates
        self.resample = Resampling(grid.coordinates, self.coordinates)
        self._product = functools.lru_cache(maxsize=32)(self._rebuilt)

    @functools.cached_property
    def ratio(self) -> float:
        """That of the spacings, which whole numbers of samples may have moved."""
        pairs = zip(self.old.axes, self.new.axes, strict=True)
        return math.prod(a.spacing / b.spacing for a, b in pairs) ** (1 / len(self._shape))

    def operator(self, H: GridOperator | SystemOperator) -> GridOperator | SystemOperator:
        if isinstance(H, GridOperator):
            return self._block(H)
        rows = [[self._block(block) for block in row] for row in H.rows]
        return SystemOperator(rows, second_order=H.second_order)

    def repeats(self, data: Sampled, known: Array) -> bool:
        """Whether data is a function of position alone, and still the one that gave ``known``.

        It is not if it is random, scales itself by its norm, or has a variable that has changed.
        """
        old, some = self.old.coordinates, (slice(1, None, 2),) * len(self._shape)
        fewer = Coordinates.of([x[1::2] for x in old], old.extents)
        fewer.inside = None if old.inside is None else old.inside[some]
        try:
            gap = fewer.flat(data(fewer) - known[some])
        except Exception:  # it may take only the grid's own samples
            return False
        return length(gap) <= _SAME * length(old.flat(known))

    def unseen(self, data: Sampled, values: Array) -> Array | None:
        """What the new cells hold beyond what their samples suggest; ``None`` if that is little."""
        if not self._cells:
            return None
        points, spread = self._cells
        try:
            missed = data(points) - spread.filled(values)
        except Exception:  # it may have no value outside an outline
            return None
        # Beside an edge, what the samples suggest is only a guess.
        missed = np.where(self._beside_the_edge, 0, missed)
        means, coordinates = cell_means(missed, self.new.shape), self.coordinates
        if length(coordinates.flat(means)) <= _LITTLE * length(coordinates.flat(values)):
            return None
        self.rough |= bool(np.nanmax(abs(means)) > _JUMPS * np.nanmax(abs(values)))
        return means

    @functools.cached_property
    def _beside_the_edge(self) -> Array:
        """Whether each point in the cells would need a sample that lies outside the body."""
        assert self._cells
        _, spread = self._cells
        return np.isnan(spread(np.where(self.new.inside, 0, np.nan)))

    @functools.cached_property
    def _cells(self) -> tuple[Coordinates, Resampling] | None:
        """Points that fill the new cells, if that is affordable, and the way to those."""
        count = min(int((_LOOKS / self.new.size) ** (1 / len(self._shape))), _MOST_LOOKS_A_CELL)
        if count < 2:
            return None
        points = [within_cells(axis, count) for axis in self.new.axes]
        return Coordinates.of(points, self.coordinates.extents), Resampling(
            self.coordinates, points
        )

    def _resized(self, grid: Grid) -> Grid:
        if not (new := next((new for old, new in self._grids if old == grid), None)):
            self._grids.append((grid, new := grid.resized(self._shape)))
        return new

    def _block(self, H: GridOperator) -> GridOperator:
        if H.terms is None:
            raise ValueError("This operator has too many terms to build on another grid.")
        grid = self._resized(H.grid)
        number = next(n for n, (_, new) in enumerate(self._grids) if new is grid)
        parts = [self._product(number, product) * weight for product, weight in H.terms.items()]
        return functools.reduce(GridOperator.__add__, parts or [GridOperator.of(grid, {})])

    def _rebuilt(self, number: int, product: Product) -> GridOperator:
        grid = self._grids[number][1]
        factors: list[Coefficient | Derivative] = []
        for factor in product:
            if isinstance(factor, Coefficient):
                # A potential or a rate of loss acts through its mean over each cell.
                factors.append(self._coefficient(factor, averaged=len(product) == 1))
            else:
                plain = with_means(grid, self._derivative(factor))
                factors.append(widened(grid, plain))
                self.rough |= factors[-1] is not plain
        return GridOperator.of(grid, {tuple(factors): 1.0})

    def _derivative(self, derivative: Derivative) -> Derivative:
        kappa, velocity = derivative.kappa, derivative.velocity
        return derivative._replace(
            kappa=kappa and self._coefficient(kappa, conducts=True),
            velocity=velocity and self._coefficient(velocity),
        )

    def _coefficient(
        self, coefficient: Coefficient, *, conducts: bool = False, averaged: bool = False
    ) -> Coefficient:
        known, given = np.broadcast_to(coefficient.values, self.old.shape), coefficient.given
        if given and self.repeats(data := functools.partial(_coefficient_at, given), known):
            values = data(self.coordinates)
            if averaged and (unseen := self.unseen(data, values)) is not None:
                values = values + unseen
            return Coefficient.of(values, given=given)
        if not coefficient.axes:
            return Coefficient(coefficient.values)
        values = (self.resample.conductivity if conducts else self.resample.filled)(known)
        # Rounding must not make it vary along more axes, which would couple them.
        along = [slice(None if n in coefficient.axes else 1) for n in range(values.ndim)]
        return Coefficient(values[tuple(along)])


def upwinds(H: GridOperator | SystemOperator) -> bool:
    """Whether drift outruns diffusion over a spacing, which lowers ``transport`` to first order."""
    blocks: Sequence[GridOperator] = (
        [H] if isinstance(H, GridOperator) else [block for row in H.rows for block in row]
    )
    factors = (factor for block in blocks for product in block.terms or () for factor in product)
    return any(
        np.mean(abs(f.velocity.values) * H.grid.axes[f.axis].spacing > 4 * f.kappa.values) > 0.5
        for f in factors
        if isinstance(f, Derivative) and f.velocity and f.kappa
    )


def _coefficient_at(given: Callable[..., Numbers], coordinates: Coordinates) -> Array:
    return sample(given, coordinates, "A coefficient")


def _samples(axis: Axis, ratio: float) -> int:
    spacings = axis.length / axis.spacing
    return max(round(axis.size + (ratio - 1) * spacings + 1e-6), 2)
