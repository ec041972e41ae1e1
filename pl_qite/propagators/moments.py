"""What a mode gains over a step from each power of the time."""

import functools

import numpy as np

from pl_qite.support.arrays import Array


def moments(z: Array, count: int) -> Array:
    """∫₀¹ e^(−z(1−τ)) τᵏ dτ for k below ``count``, one row for each k."""
    rows = np.empty((count, z.size))
    # Integration by parts is stable only for |z| > k; quadrature is exact to rounding below that.
    small = np.abs(z) <= count
    nodes, weights = _gauss_rule()
    powers = weights * nodes ** np.arange(count)[:, None]
    rows[:, small] = powers @ np.exp(np.outer(nodes - 1, z[small]))
    large = z[~small]
    rows[0, ~small] = moment = -np.expm1(-large) / large
    for k in range(1, count):
        rows[k, ~small] = moment = (1 - k * moment) / large
    return rows


@functools.cache
def _gauss_rule() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(20)
    return (nodes + 1) / 2, weights / 2
