"""Values on one grid at the samples of another, to fourth order, so that they can be compared."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pl_qite.pde.coordinates import Coordinates, nearest_inside
from pl_qite.support.arrays import Array, along_axis

_ON_A_SAMPLE = 1e-9  # a weight that only rounding keeps from zero
_LAYERS = 2.0  # the ratio of two neighbouring conductivities from which they are two materials


class Resampling:
    """From the samples of one grid to those of another over the same box."""

    def __init__(self, old: Coordinates, new: Sequence[Array], points: int = 4) -> None:
        periods = [(extent.high - extent.low) * extent.periodic for extent in old.extents]
        self._matrices = [_weights(*each, points) for each in zip(old, new, periods, strict=True)]
        self._old, self._new = old, new

    def __call__(self, values: Array) -> Array:
        """The new values, on the last axes. They are NaN wherever they would need a NaN."""
        leading, shape = values.shape[: values.ndim - len(self._old)], list(self._old.shape)
        rows = values.reshape(-1, np.prod(shape))
        for axis, matrix in enumerate(self._matrices):
            rows, shape[axis] = along_axis(matrix, axis, shape, rows), matrix.shape[0]
        return rows.reshape(*leading, *shape)

    def filled(self, values: Array) -> Array:
        """The same, with each sample outside an outline taken for the nearest one inside."""
        if self._old.inside is None:
            return self(values)
        rows = values.reshape(*values.shape[: values.ndim - len(self._old)], -1)
        return self(rows[..., nearest_inside(self._old.inside)])

    def conductivity(self, kappa: Array) -> Array:
        """The same for κ ≥ 0. Where it jumps, the resistance across the jump is kept."""
        linear, smooth = Resampling(self._old, self._new, points=2), self.filled(kappa)
        with np.errstate(divide="ignore", invalid="ignore"):
            harmonic = np.nan_to_num(1 / linear.filled(1 / kappa), posinf=0.0).clip(0)
        spread = np.maximum(abs(smooth - harmonic), abs(linear.filled(kappa) - harmonic))
        return np.where(spread > harmonic * (_LAYERS - 1) ** 2 / (4 * _LAYERS), harmonic, smooth)


def _weights(old: Array, new: Array, period: float, points: int) -> sparse.csr_array:
    """Lagrange's, of the old samples nearest to each new one."""
    size, points = len(old), min(points, len(old))
    places = np.searchsorted(old, new)[:, None] - points // 2
    places = (places if period else places.clip(0, size - points)) + np.arange(points)
    nodes = old[places % size] + period * (places // size)
    if points == 2 and not period:  # a line is not carried past the ends, so it keeps its sign
        new = new.clip(old[0], old[-1])
    others = ~np.eye(points, dtype=bool)
    gaps = np.where(others, nodes[:, :, None] - nodes[:, None], 1)
    weights = np.where(others, (new[:, None] - nodes)[:, None] / gaps, 1).prod(axis=2)
    rows, used = np.nonzero(abs(weights) > _ON_A_SAMPLE)
    entries = rows, places[rows, used] % size
    return sparse.csr_array((weights[rows, used], entries), shape=(len(new), size))
