"""The classical solution on a grid. No solver code uses it."""

import math

import numpy as np

from pl_qite.errors import warn
from pl_qite.evolution.propagators import propagator
from pl_qite.evolution.source import Source, SourceIntegral
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.support.arrays import Array, length, rescale, unit

_LEAST_PIECES = 20  # so that a short pulse is noticed however few times are saved
_NEGLIGIBLE = 1e-6  # of the source, and so under the error of any grid


def integrate(operator: AxisSum, source: Source | None, initial: Array, times: Array) -> Array:
    """The flat field at each time."""
    evolution = propagator(operator)
    integral = SourceIntegral(source, evolution) if source else None
    field, now, fields, unresolved = initial, 0.0, [], 0.0
    for time in times.tolist():
        pieces = int(time > now)
        if pieces and source and source.varying:
            pieces = math.ceil(_LEAST_PIECES * (time - now) / times[-1] - 1e-9) or 1
        for piece in range(pieces):
            dt = (time - now) / pieces
            if size := length(field):
                rows, log_scales = evolution.evolve(unit(field)[None], dt)
                field = rescale(rows, log_scales + math.log(size))[0]
            if integral:
                gained, left = integral.resolved(now + piece * dt, dt)
                field, unresolved = field + gained, max(unresolved, left)
        fields.append(field)
        now = time
    if unresolved > _NEGLIGIBLE:
        warn(
            f"The source varies too fast to follow (by {unresolved:.1e} of its size); ask for "
            "more times."
        )
    return np.array(fields)
