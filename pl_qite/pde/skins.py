"""A layer of κ between the last sample and a wall, such as a coat of paint, which no stencil sees.

A ``Dirichlet`` wall of the box is the exception, since the mean of 1/κ reaches up to it.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from pl_qite.errors import holding_warnings, warn
from pl_qite.pde.boundaries import Dirichlet, Robin, Wall
from pl_qite.pde.grid import Grid
from pl_qite.pde.products import Coefficient
from pl_qite.pde.sampling import sample
from pl_qite.support.arrays import Array

_SHARES = np.linspace(0, 1 - 1e-6, 33)  # of the way from a sample to its wall
_MOST_PLACES = 64  # along one wall
_JUMP = 0.25  # of κ, between two looks; a κ that falls to zero as a root changes less
_OTHER_MATERIAL = 2.0  # the factor by which κ has to lie outside the range of its samples
_MOVED_EDGE = 0.15  # of a spacing; an edge nearer than this to a sample may have been moved


def check_skins(grid: Grid, kappa: Coefficient) -> None:
    """Warn of such a layer on a wall that anything can cross."""
    if kappa.given is None:
        return
    lowest, highest = kappa.values.min() / _OTHER_MATERIAL, kappa.values.max() * _OTHER_MATERIAL
    for samples, walls in _last_stretches(grid):
        points = samples[:, None] + (walls - samples)[:, None] * _SHARES[:, None]
        values = np.full(points.shape[:2], np.nan)
        with contextlib.suppress(Exception), holding_warnings():  # it may take only its samples
            places = grid.coordinates.scattered(points.reshape(-1, len(grid.axes)))
            values = sample(kappa.given, places, "κ").reshape(values.shape)
        jumps = abs(np.diff(values)).max(axis=1) > _JUMP * values.max(axis=1)
        unseen = jumps[:, None] & ((values < lowest) | (values > highest))
        if unseen.any():
            where = ", ".join(f"{x:.4g}" for x in points[unseen][0])
            warn(
                f"κ is {values[unseen][0]:.3g} at ({where}), in a layer between the last sample "
                "and the wall, which the grid leaves out. Use more samples or a stretched axis; or "
                "add the layer's resistance, thickness / κ, to a Robin wall."
            )
            return


def _last_stretches(grid: Grid) -> Iterator[tuple[Array, Array]]:
    """For each such wall, some of its nearest samples and their places on it, a point a row."""
    for number, axis in enumerate(grid.axes):
        for end, wall in enumerate(axis.boundary):
            if wall.offset and _is_open(wall) and not isinstance(wall, Dirichlet):
                samples = _end_samples(grid, number, end)
                walls = samples.copy()
                walls[:, number] = axis.start + end * axis.length
                yield samples, walls
    if (outline := grid.outline) and outline.given and _is_open(outline.edge):
        cuts = outline.cuts
        chosen = np.flatnonzero(cuts.shares > _MOVED_EDGE)[:: cuts.shares.size // _MOST_PLACES + 1]
        yield cuts.starts[chosen], cuts.points[chosen]


def _end_samples(grid: Grid, number: int, end: int) -> Array:
    count = max(int(_MOST_PLACES ** (1 / max(len(grid.axes) - 1, 1))), 1)
    lines = [np.arange(0, size, size // count + 1) for size in grid.shape]
    lines[number] = np.array([-end])
    places = [each.ravel() for each in np.meshgrid(*lines)]
    points = np.column_stack([x[at] for x, at in zip(grid.coordinates, places, strict=True)])
    return points[grid.inside[*places]] if grid.outline else points


def _is_open(wall: Wall) -> bool:
    return isinstance(wall, Dirichlet | Robin) or wall.imposed != 0
