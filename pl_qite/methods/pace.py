"""How far a long step goes, and how readily the circuit of ``VariationalQITE`` grows.

The numbers were chosen on the paper's experiments and on rings of spins. Angles are half-angles.
"""

import math
from typing import NamedTuple

from pl_qite.methods.long_step import LongStep, Smoothing, Subspace, evenly
from pl_qite.support.arrays import Array

_RAMP = 1.4


class Pace(NamedTuple):
    """The settings for one kind of run."""

    # At the start most directions coincide, and new ones open only as the angles leave zero.
    first_angle: float
    most_angle: float
    lead: float  # the share of a step by which its measurements lie ahead of its start
    # T lacks the circuit's curvature, a term that is as large as the residual.
    friction: float  # added to T, over the residual
    wary: bool  # whether a rise in the energy shows that a step needs more friction
    least_fall: float  # of the energy, over residual²/‖H‖, for which the angles move at all
    stalled: float  # in the same units, the fall that is left when the circuit may grow
    least_tau: float  # over 1/‖H‖, the time over which a new rotation is judged
    tolerance: float  # the error that it has to save, for each CNOT and one more
    least_change: float  # that it has to make to the state
    least_share: float  # of the worth of the best rotation at the same state

    def angle(self, steps: int) -> float:
        """The length of the longest move, after so many steps."""
        return min(self.first_angle * _RAMP ** min(steps, 100), self.most_angle)

    def with_caution(self, caution: float) -> "Pace":
        return self._replace(friction=self.friction * caution)

    def step(
        self,
        subspace: Subspace,
        smoothing: Smoothing,
        span: float,
        limit: float,
        bound: float,
        lead: Array | None = None,
    ) -> tuple[LongStep, float]:
        """The step, and the part of a span that it covers. ``bound`` is one on ‖H‖."""
        straying = subspace.least_residual(smoothing)
        step = LongStep(subspace, smoothing._replace(friction=self.friction * straying), lead)
        dt = evenly(span, step.longest(span, limit))
        if step.fall(dt) * bound < self.least_fall * straying**2:
            return LongStep(subspace._replace(A=subspace.energy * subspace.S), smoothing), span
        return step, dt

    def wants_more(
        self, subspace: Subspace, smoothing: Smoothing, tau: float, bound: float
    ) -> bool:
        """Whether to search for rotations. None can save more than the whole residual."""
        straying = subspace.least_residual(smoothing)
        if straying * tau <= self.tolerance:
            return False
        if self.stalled == math.inf:
            return True
        return LongStep(subspace, smoothing).fall(tau) * bound < self.stalled * straying**2


# Every state on the way has to be right.
FOLLOWING = Pace(
    first_angle=0.005,
    most_angle=0.1,
    lead=0.5,
    friction=0.01,
    wary=False,
    least_fall=-math.inf,
    stalled=math.inf,
    least_tau=0.0,
    tolerance=3e-3,
    least_change=3e-4,
    least_share=0.0,
)
# Only the last state matters, so the circuit grows only once it can get no further.
DESCENDING = Pace(
    first_angle=0.3,
    most_angle=0.5,
    lead=0.0,
    friction=0.3,
    wary=True,
    least_fall=0.3,
    stalled=3.0,
    least_tau=1e3,
    tolerance=0.0,
    least_change=1.5e-3,
    least_share=0.2,
)
# A pool is measured where its step starts, so that is only of first order.
POOL_FOLLOWING = FOLLOWING._replace(first_angle=0.01, friction=0.05)
POOL_DESCENDING = DESCENDING._replace(first_angle=0.1, most_angle=0.1)
