"""The exact map over one step, which a method's unitary stands in for."""

import math

import numpy as np

from pl_qite.evolution.source_integral import Gain
from pl_qite.problem.problem import Problem
from pl_qite.propagators.krylov import FULL, LOG_NOTHING
from pl_qite.support.arrays import EPSILON, Array, length, log, rescale, unit

_SAME_STATE = 16 * EPSILON
NEARLY_KNOWN = 1e-7  # a deviation whose square is rounding
CARRIER_SHARE = 0.5  # the carrier's length over the field's, where a method can choose it


class Flow:
    """e^(−HΔt) on states of the register."""

    log_gain = 0.0  # how much the step scales the carrier
    unresolved = 0.0  # the share of the source that no polynomial could follow
    driven = False  # whether a source acts during the step

    def __init__(self, problem: Problem, dt: float) -> None:
        self.problem = problem
        self.dt = dt
        self.finer: Flow | None = None
        self._images: list[tuple[Array, Array, float]] = []
        self._decayed: list[tuple[Array, tuple[Array, Array]]] = []
        self._log_floor = LOG_NOTHING  # a field that decays by more than this no longer matters

    @property
    def exact(self) -> "Flow":
        """The same step, with the source and any change in H followed as well as they can be."""
        return self.finer or self

    def balance(self, state: Array) -> None:
        """Choose how much to scale a source's carrier, if there is one."""

    def apply(self, states: Array, precision: float = FULL) -> tuple[Array, Array]:
        """``(u, s)`` such that row k goes to u[k]·exp(s[k])."""
        fields, log_scales = self._unforced(states, precision)
        return self.problem.register.state(fields), log_scales

    def apply_to(self, state: Array) -> tuple[Array, float]:
        """The same for one state."""
        (row,), (log_scale,) = self.apply(state[None])
        return row, log_scale

    def image(self, state: Array) -> tuple[Array, float]:
        """Where a state goes, as a unit vector and the logarithm of its length."""
        for known, direction, log_length in self._images:
            if known is state:
                return direction, log_length
        row, log_scale = self.apply_to(state)
        size = length(row)
        if not 0 < size < math.inf:
            raise FloatingPointError(f"A step of {self.dt:g} loses the field; use a smaller dt.")
        self._images.append((state, row / size, float(log_scale) + math.log(size)))
        return self._images[-1][1:]

    def next_state(self, psi: Array, measured: Array) -> tuple[Array, float]:
        """The state to hold next, as a unit vector and the logarithm of its length.

        With E = e^(−HΔt) and the measured state ψ + δ, it is E(ψ + δ) − ‖Eψ‖·δ. That is linear in
        the noise, so nothing drains the norm; and a device that adds δ again then holds E(ψ + δ).
        """
        direction, log_length = self.image(measured)
        if measured is psi:
            return direction, log_length
        delta = measured - psi
        log_c = log_length if length(delta) < NEARLY_KNOWN else self.image(psi)[1]
        scale = max(log_length, log_c)
        state = direction * math.exp(log_length - scale) - delta * math.exp(log_c - scale)
        return unit(state), scale + math.log(length(state))

    def log_linear(self, state: Array) -> float:
        """The logarithm of the paper's c′ = 1 − 2Δt⟨H⟩; NaN if that is negative."""
        energy = self.problem.operator.energy(self.problem.register.field(state))
        return log(1 - 2 * self.dt * energy)

    def missed(self, state: Array) -> float:
        """The relative error in the field that comes of not resolving the source, or H in time."""
        if self.exact is self:
            return 0.0
        (ours, log_ours), (best, log_best) = self.image(state), self.exact.image(state)
        scale, field = max(log_ours, log_best), self.problem.register.field
        ours, best = rescale(field(ours), log_ours - scale), rescale(field(best), log_best - scale)
        return length(ours - best) / (max(length(ours), length(best)) or 1.0)

    def _unforced(self, states: Array, precision: float = FULL) -> tuple[Array, Array]:
        fields = self.problem.register.field(states)
        propagator = self.problem.propagator
        if len(fields) > 1 or precision > FULL:
            return propagator.evolve(fields, self.dt, precision, self._log_floor)
        # A step asks about one state several times: as it is known, and as it was measured.
        for known, result in self._decayed:
            if length(known - fields) <= _SAME_STATE * length(known):
                return result
        self._decayed.append((fields, propagator.evolve(fields, self.dt, FULL, self._log_floor)))
        return self._decayed[-1][1]


class DrivenFlow(Flow):
    """(f, carrier) → (e^(−HΔt)·f + gain·carrier's amplitude/constant, scaled carrier)."""

    def __init__(self, problem: Problem, dt: float, gain: Gain, log_constant: float) -> None:
        super().__init__(problem, dt)
        size = length(gain.used)
        self.driven, self.unresolved, self.gain = size > 0, gain.unresolved, gain
        self._drive = unit(gain.used) if size else gain.used
        self._log_drive, self._log_constant = log(size) - log_constant, log_constant
        if gain.used is not gain.best:
            self.finer = DrivenFlow(problem, dt, gain._replace(used=gain.best), log_constant)
            self.finer._decayed = self._decayed
        self._log_floor = max(self._log_floor, log(length(gain.best) * EPSILON) - log_constant)

    def source(self) -> Array:
        """The rate at which a carrier of amplitude one feeds the field, as a state."""
        return self.problem.register.state(self.gain.rate * math.exp(-self._log_constant))

    def balance(self, state: Array) -> None:
        """Choose the gain that keeps the carrier in proportion, so that neither part drowns."""
        (field,), (log_scale,) = self._fields(state[None])
        carrier = length(self.problem.register.carrier(state))
        if field.any() and carrier:
            gain = float(log_scale) + math.log(CARRIER_SHARE * length(field)) - math.log(carrier)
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
