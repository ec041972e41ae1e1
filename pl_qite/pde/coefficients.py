"""A coefficient between its samples, and beyond the ends of an axis.

Each function works along the first dimension of an array.
"""

import numpy as np

from pl_qite.support.arrays import Array

_JUMP = 4  # a change this many times its neighbour's marks a new material, not a smooth trend


def extended(values: Array, nodes: Array | None = None) -> Array:
    """The values with one more sample past each end; on an uneven axis, at the outer ``nodes``."""
    left, right = _past_end(values), _past_end(values[::-1])
    if nodes is not None:
        smooth = extended(nodes[1:-1])  # where a smooth continuation of the samples would lie
        reach = (nodes[[0, -1]] - nodes[[1, -2]]) / (smooth[[0, -1]] - smooth[[1, -2]] + 1e-300)
        reach = np.where((reach > 0) & (reach < _JUMP), reach, 1)
        left, right = (
            end + (g - end) * r
            for end, g, r in zip((values[:1], values[-1:]), (left, right), reach, strict=True)
        )
    return np.concatenate([left, values, right])


def between_samples(values: Array, *, periodic: bool, smooth: bool) -> Array:
    """A coefficient on the faces: midway between samples, and half a spacing past each end.

    Unless it is ``smooth``, as a velocity is taken to be, a jump gets the harmonic mean.
    """
    padded = np.concatenate([values[-1:], values, values[:1]]) if periodic else extended(values)
    faces = (padded[:-1] + padded[1:]) / 2
    if smooth or values.dtype.kind == "c" or values.min() < 0 < values.max():
        return faces
    changes = np.abs(np.diff(padded, axis=0))
    jumps = changes[1:-1] > _JUMP * np.minimum(changes[:-2], changes[2:])
    faces[1:-1] = np.where(jumps, _harmonic_means(values), faces[1:-1])
    return np.maximum(faces, 0) if values.min() >= 0 else np.minimum(faces, 0)


def conductances(kappa: Array, *, periodic: bool) -> Array:
    """A diffusion coefficient on the faces, by the harmonic mean, which is exact for layers."""
    if periodic:
        return _harmonic_means(np.concatenate([kappa[-1:], kappa, kappa[:1]]))
    return np.concatenate([_at_wall(kappa), _harmonic_means(kappa), _at_wall(kappa[::-1])])


def _harmonic_means(values: Array) -> Array:
    sums = values[:-1] + values[1:]
    return 2 * values[:-1] * (values[1:] / np.where(sums != 0, sums, 1))


def _at_wall(kappa: Array) -> Array:
    """Extrapolate κ to the wall, where a given gradient needs it to second order."""
    if len(kappa) < 3:
        return kappa[:1]
    slope = gentler(kappa[:1] - kappa[1:2], kappa[1:2] - kappa[2:3])
    return np.maximum(kappa[:1] + slope / 2, 0)


def _past_end(values: Array) -> Array:
    """Extrapolate to third order, which a second derivative of coefficient × field needs."""
    if values.dtype.kind == "c":
        return _past_end(values.real) + 1j * _past_end(values.imag)
    if len(values) < 4:
        return 2 * values[:1] - values[1:2]
    first, second, third = (values[k : k + 1] - values[k + 1 : k + 2] for k in range(3))
    bend = gentler(first - second, second - third)
    return values[:1] + np.median([first + bend, second + 2 * bend, third + 3 * bend], axis=0)


def gentler(near: Array, far: Array) -> Array:
    """The smaller of two trends, so that a change of material by the wall is not taken for one."""
    return np.minimum(np.maximum(near, np.minimum(far, 0)), np.maximum(far, 0))
