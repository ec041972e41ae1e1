"""Steps so long that rounding in the fast rates of H would swamp its slow ones.

With r = 1/(1 + γΔtH), which a chain gives to full precision, any smooth function of H is a short
Chebyshev series in r.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev

from pl_qite.pde.axis_sum import AxisSum
from pl_qite.propagators.chains import Chain
from pl_qite.propagators.moments import moments
from pl_qite.support.arrays import Array, length, outer_product, step_key

VERY_STIFF = 1e11  # the ‖H‖Δt past which rounding shows in other propagators
PRECISION = 1e-13
_MOST_SAMPLES = 2**16
_LASTING = 1e-3  # of a field, after such a step; if less is left, H has no slow rate to lose
_DEGREE, _SHIFT = 42, 0.03  # and γ, with which the series for e^(−z) reaches rounding
_FADED = 1e-4  # a field that falls further in one step loses too many digits
_UNCONVERGED = 1e-9
_PARTS, _MOST_SPLITS = 16, 3


class LongSteps:
    """Has the ``evolve`` and ``respond`` of a propagator, for one field at a time."""

    def __init__(self, chain: Chain) -> None:
        self._solver = functools.lru_cache(maxsize=2)(chain.solver)

    @classmethod
    def of(cls, operator: AxisSum, volumes: Sequence[Array]) -> "LongSteps | None":
        """For an H that is a chain and needs them, whose samples have ``volumes`` on each axis."""
        if operator.size > _MOST_SAMPLES:
            return None
        cells = outer_product([np.ones(1), *volumes])
        chain = Chain.of(operator.matrix(), np.resize(cells, operator.size))  # for every field
        if not chain or not chain.affordable:
            return None
        left = chain.solver(VERY_STIFF / operator.bound)(np.ones(operator.size))
        return cls(chain) if left.max() > _LASTING else None

    def evolve(self, field: Array, dt: float, splits: int = 0) -> tuple[Array, float]:
        result, last_term = self._series(field, dt, None)
        converged = last_term <= _UNCONVERGED * length(field)
        if converged and (splits or length(result) >= _FADED * length(field)):
            return result, 0.0
        if splits == _MOST_SPLITS:
            raise FloatingPointError("The exponential of H did not converge; use a smaller dt.")
        log_scale = 0.0
        for _ in range(_PARTS):
            field, log_part = self.evolve(field, dt / _PARTS, splits + 1)
            size = length(field) or 1.0
            field, log_scale = field / size, log_scale + log_part + math.log(size)
        return field, log_scale

    def respond(self, start: Array, polynomial: Array, dt: float) -> Array:
        field, log_scale = self.evolve(start, dt)
        field = field * math.exp(log_scale)
        for power, row in enumerate(polynomial):
            # Nearly all of a source may drain away, so the series starts from what stays.
            stays = self._solve(row * dt, dt)
            gain, last_term = self._series(stays, dt, power)
            if last_term > _UNCONVERGED * length(stays):
                raise FloatingPointError("The response of H did not converge; use a smaller dt.")
            field = field + gain
        return field

    def _series(self, vector: Array, dt: float, power: int | None) -> tuple[Array, float]:
        """The sum, and the length of its last term."""
        first, second, *weights = _coefficients(power)
        earlier, term = vector, 2 * self._solve(vector, dt) - vector
        total = first * earlier + second * term
        for weight in weights:
            earlier, term = term, 4 * self._solve(term, dt) - 2 * term - earlier
            total = total + weight * term
        return total, max(abs(weights[-1]), PRECISION / 100) * length(term)

    def _solve(self, vector: Array, dt: float) -> Array:
        solve = self._solver(_SHIFT * step_key(dt))
        if vector.dtype.kind == "c":
            return solve(vector.real) + 1j * solve(vector.imag)
        return solve(vector)


@functools.cache
def _coefficients(power: int | None) -> Array:
    """Of e^(−z), or of the response to a power of the time over r, as a series in 2r − 1."""

    def function(x: Array) -> Array:
        r = (x + 1) / 2
        z = (1 / r - 1) / _SHIFT
        return np.exp(-z) if power is None else moments(z, power + 1)[power] / r

    return Chebyshev.interpolate(function, _DEGREE).coef
