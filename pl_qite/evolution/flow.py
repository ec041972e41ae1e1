"""The exact map over one step, which a method's unitary stands in for."""

import math

import numpy as np

from pl_qite.evolution.krylov import FULL
from pl_qite.evolution.problem import Problem
from pl_qite.evolution.source import CUBIC, LINEAR, SourceIntegral
from pl_qite.support.arrays import Array, length, log, rescale, unit

_CARRIER_SHARE = 0.5  # the carrier's length over the field's, where a method can choose it


class Flow:
    """e^(−HΔt) on states of the register."""

    log_gain = 0.0  # how much the step scales the carrier
    unresolved = 0.0  # the share of the source that no polynomial could follow
    driven = False  # whether a source acts during the step

    def __init__(self, problem: Problem, dt: float) -> None:
        self.problem = problem
        self.dt = dt
        self._images: list[tuple[Array, Array, float]] = []

    @property
    def exact(self) -> "Flow":
        """The same step, with the source integrated as well as it can be."""
        return self

    def apply(self, states: Array, precision: float = FULL) -> tuple[Array, Array]:
        """``(u, s)`` such that row k goes to u[k]·exp(s[k])."""
        fields, log_scales = self._unforced(states, precision)
        return self.problem.register.state(fields), log_scales

    def image(self, state: Array) -> tuple[Array, float]:
        """Where a state goes, as a unit vector and the logarithm of its length."""
        for known, direction, log_length in self._images:
            if known is state:
                return direction, log_length
        (row,), (log_scale,) = self.apply(state[None])
        size = length(row)
        if not 0 < size < math.inf:
            raise FloatingPointError(f"A step of {self.dt:g} loses the field; use a smaller dt.")
        self._images.append((state, row / size, float(log_scale) + math.log(size)))
        return self._images[-1][1:]

    def log_linear(self, state: Array) -> float:
        """The logarithm of the paper's c′ = 1 − 2Δt⟨H⟩; NaN if that is negative."""
        energy = self.problem.operator.energy(self.problem.register.field(state))
        return log(1 - 2 * self.dt * energy)

    def _unforced(self, states: Array, precision: float = FULL) -> tuple[Array, Array]:
        fields = self.problem.register.field(states)
        return self.problem.propagator.evolve(fields, self.dt, precision)


class DrivenFlow(Flow):
    """(f, carrier) → (e^(−HΔt)·f + response·carrier's amplitude/constant, gain·carrier)."""

    def __init__(
        self, problem: Problem, dt: float, response: Array, log_constant: float, midpoint: float
    ) -> None:
        super().__init__(problem, dt)
        size = length(response)
        self.driven = size > 0
        self._drive = unit(response) if size else response
        self._log_drive = log(size) - log_constant
        self._log_constant, self._midpoint = log_constant, midpoint
        self._finer: DrivenFlow | None = None

    @classmethod
    def over(
        cls,
        problem: Problem,
        integral: SourceIntegral,
        time: float,
        dt: float,
        log_constant: float,
        *,
        resolve: bool,
        short: bool,
    ) -> "DrivenFlow":
        """The step from ``time``: second order in the source, unless it is to ``resolve`` it.

        A ``short`` step is one of so many that a cubic is check enough on the source.
        """
        if short and not resolve:
            best, unresolved = integral.through(CUBIC, time, dt), 0.0
        else:
            best, unresolved = integral.resolved(time, dt)
        used = best if resolve else integral.through(LINEAR, time, dt)
        flow = cls(problem, dt, used, log_constant, time + dt / 2)
        if used is not best:
            flow._finer = cls(problem, dt, best, log_constant, time + dt / 2)
        flow.unresolved = unresolved
        return flow

    @property
    def exact(self) -> "DrivenFlow":
        return self._finer or self

    def source(self) -> Array:
        """The rate at which a carrier of amplitude one feeds the field, as a state."""
        assert self.problem.source
        rate = self.problem.source.at(self._midpoint) * math.exp(-self._log_constant)
        return self.problem.register.state(rate)

    def balance(self, state: Array) -> None:
        """Choose the gain that keeps the carrier in proportion, so that neither part drowns."""
        (field,), (log_scale,) = self._fields(state[None])
        carrier = length(self.problem.register.carrier(state))
        if field.any() and carrier:
            gain = float(log_scale) + math.log(_CARRIER_SHARE * length(field)) - math.log(carrier)
            self.log_gain = self.exact.log_gain = gain

    def apply(self, states: Array, precision: float = FULL) -> tuple[Array, Array]:
        fields, field_scales = self._fields(states, precision)
        scales = np.maximum(field_scales, self.log_gain)
        carriers = rescale(self.problem.register.carrier(states), self.log_gain - scales)
        return self.problem.register.state(rescale(fields, field_scales - scales), carriers), scales

    def log_linear(self, state: Array) -> float:
        """Only the decay under H is taken to first order; the source's share stays exact."""
        register = self.problem.register
        (field,), (log_scale,) = self._unforced(state[None])
        unforced = np.logaddexp(
            2 * (log_scale + log(length(field))), 2 * log(length(register.carrier(state)))
        )
        return super().log_linear(state) + 2 * self.image(state)[1] - float(unforced)

    def _fields(self, states: Array, precision: float = FULL) -> tuple[Array, Array]:
        register = self.problem.register
        fields, log_scales = self._unforced(states, precision)
        log_scales = np.where(fields.any(axis=1), log_scales, -1e300)
        scales = np.maximum(log_scales, self._log_drive)
        amplitudes = register.carrier(states).sum(axis=1) / math.sqrt(register.size)
        gained = np.outer(amplitudes * np.exp(self._log_drive - scales), self._drive)
        return rescale(fields, log_scales - scales) + gained, scales
