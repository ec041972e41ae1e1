"""The error bars: a run's residuals and shot noise, carried forward mode by mode.

Summing their sizes would not do, because an error in a slow mode outlives a field made of fast
ones. So each is kept as a vector, and evolves under the same map as the field.
"""

import math
from collections.abc import Mapping

import numpy as np

from pl_qite.engine.observing import Sensitivity, scatter_by
from pl_qite.engine.run import Run, Transition
from pl_qite.engine.yardstick import Yardstick
from pl_qite.evolution.flow import Flow
from pl_qite.history.packing import pack, unpack
from pl_qite.history.record import ErrorParts, Record
from pl_qite.measurement.reader import DeviceReader
from pl_qite.methods.base import Scheme
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import EPSILON, Array, inner, length, ratio, rescale, scale_rows

WORRYING_ERROR = 0.01  # about the smallest relative error that shows in a picture
_WORRYING_BOUND = 0.05
_MARGIN = 1.2  # the residuals are carried to first order, which can fall a little short
_HOPELESS = 1e6  # a relative error past which its size says nothing more
_LOG_SATURATED = math.log(1e60)  # error vectors are capped here, so that their squares stay finite
_ROUNDING = 16 * EPSILON  # what the few matrix products of one step leave
_SINGLE_PRECISION = 1e-6  # the most that a device's deviation counts as rounding
_BAR_PRECISION = 1e-6  # error bars need few digits, and on large grids more cost time
_CHEAP_QUBITS = 16  # up to which a second row for rounding costs little


class ErrorBars:
    """Error vectors, in units of the state's length.

    Attributes:
        noise: the error that shot noise has left in the state, if any, and then replicas of it.
        source_errors: what the steps have missed of a source or of H(t), and what nothing resolved.
        norm_drift: the logarithm of the factor by which the device's noise has changed the norm.
    """

    def __init__(
        self, problem: Problem, scheme: Scheme, reader: DeviceReader, residual: State
    ) -> None:
        self._register, self._scheme, self._reader = problem.register, scheme, reader
        self._yardstick = Yardstick(problem)
        cheap = problem.propagator.direct and self._register.qubits <= _CHEAP_QUBITS
        probes = self._register.probes(2 if cheap else 1)
        # The first row sums the residuals, and the others stand for rounding.
        self._method = self._register.coarse(np.array([residual, *(probes * _ROUNDING)]))
        self.noise: Array | None = None
        self.source_errors, self.norm_drift = np.zeros(2), 0.0

    def follow(self, transition: Transition) -> None:
        """Carry the errors through a step, and add its own.

        The move took the state ψ to φ with the norm factor c. On a perfect device it would have
        given φ₀ and c₀, so with E = e^(−HΔt) its error has two parts:

            the method's residual  φ₀ − Eψ/c₀,    the device's  φ − φ₀·c₀/c.
        """
        circuit, flow, move = transition.before, transition.flow, transition.move
        reader, state_of = self._reader, self._reader.simulation.state
        ideal, deviation = move, reader.agreement.deviation
        if reader.shots or deviation > _SINGLE_PRECISION:
            ideal, deviation = self._scheme.repeat(circuit, reader.ideal(), flow, move), 0.0
        psi, phi, phi_0 = state_of(circuit), state_of(move.circuit), state_of(ideal.circuit)
        log_c, log_c_0 = move.log_factor, ideal.log_factor
        direction, log_length = flow.exact.image(psi if ideal.start is None else ideal.start)
        residual = phi_0 - direction * ratio(log_length, log_c_0)

        log_factor = log_c if reader.shots else log_c_0
        rounding = self._register.probes(len(self._method) - 1) * _rounding_of(flow, deviation)
        method = _evolved(self._method, flow.exact, log_factor) + np.array([residual, *rounding])
        noise = None if self.noise is None else _evolved(self.noise, flow, log_factor)
        if reader.shots:
            change = (phi - phi_0 * ratio(log_c_0, log_c)) * reader.agreement.noise_share
            noise = self._with_change(noise, change, seed=transition.number)
        source_errors = self.source_errors + (flow.missed(psi), flow.unresolved)  # noqa: RUF005
        self._method = self._register.coarse(method)
        self.noise, self.source_errors = noise, source_errors
        # A step from a whole state, or one with a carrier, makes up for such a change later.
        if move.start is None and not self._register.sourced:
            self.norm_drift += log_c - log_c_0

    def error_of(self, state: State, discarded: State | None) -> ErrorParts:
        """The error of a state's worst field, less any part that a shorter circuit discarded."""
        field = self._register.field(state)
        residual, *rounding = self._register.field(self._method)
        corrected = field - residual
        if discarded is not None:
            field = field - self._register.field(discarded)
        split = self._yardstick.parts
        sizes = self._yardstick.sizes(corrected)
        roundings = np.hypot.reduce([[length(part) for part in split(row)] for row in rounding])
        each = map(_error_parts, split(field), split(corrected), sizes, roundings)
        return max(each, key=relative_error)

    def scatter(self, run: Run, number: Sensitivity) -> float:
        return scatter_by(self.noise, run, number)

    def memory(self) -> dict[str, Array]:
        rows = pack("method_rows", list(self._method))
        rows |= pack("noise_rows", [] if self.noise is None else list(self.noise))
        return rows | {"source_errors": self.source_errors, "norm_drift": np.array(self.norm_drift)}

    def restore(self, memory: Mapping[str, Array]) -> None:
        self._method, noise = _stored_rows("method", memory), _stored_rows("noise", memory)
        self.noise = noise if noise.size else None
        self.source_errors = memory.get("source_errors", self.source_errors)
        self.norm_drift = float(memory.get("norm_drift", 0.0))

    def _with_change(self, noise: Array | None, change: State, seed: int) -> Array:
        """With the change that shot noise made to a step, with a random sign in each replica."""
        count = self._register.replicas if noise is None else len(noise)
        signs = np.append(1.0, np.random.default_rng(seed).choice([-1.0, 1.0], count - 1))
        replicas = scale_rows(self._register.coarse(np.array([change])), signs)
        return self._register.coarse(replicas if noise is None else replicas + noise)


def relative_error(parts: ErrorParts, log_ratio: float = 0.0) -> float:
    """The error estimate for a field whose norm is exp(log_ratio) times ``StepNorm``'s."""
    factor = math.exp(min(log_ratio, _LOG_SATURATED))
    error = math.hypot(factor * parts.along - 1, factor * parts.across)
    return min(_MARGIN * (error + factor * parts.rounding), _HOPELESS)


def worrying_error(record: Record) -> float:
    """The error estimate past which a run warns. A measured bound is loose, so it may be larger."""
    return WORRYING_ERROR if record.simulated else _WORRYING_BOUND


def error_message(error: float, time: float) -> str:
    size = f"{error:.1%}" if error < 10 else "over 1000%"
    return f"The estimated error is {size} at t = {time:.4g}."


def _rounding_of(flow: Flow, deviation: float) -> float:
    """The size of what a step leaves in every mode."""
    rounding = min(max(deviation, _ROUNDING), _SINGLE_PRECISION) + flow.unresolved
    return min(rounding + flow.rounding, 1.0)


def _error_parts(field: State, corrected: State, size: float, rounding: float) -> ErrorParts:
    """A field against what it should be, in units of ``size``."""
    size = max(size, length(field) / _HOPELESS)
    if not size:
        return ErrorParts()
    error = (field - corrected) / size
    along = inner(corrected / size, error).real
    across = length(error - corrected * (along / size))
    return ErrorParts(along=1 + float(along), across=across, rounding=float(rounding) / size)


def _evolved(rows: Array, flow: Flow, log_factor: float) -> Array:
    rows, log_scales = flow.apply(rows, _BAR_PRECISION)
    most = _LOG_SATURATED - np.log([length(row) or 1.0 for row in rows])
    return rescale(rows, np.minimum(log_scales - log_factor, most))


def _stored_rows(name: str, memory: Mapping[str, Array]) -> Array:
    """Before version 3, a file kept rows of arrays and rows of trains under other names."""
    for key in (f"{name}_rows", f"{name}_trains"):
        if f"{key}_values" in memory:
            return np.array(unpack(key, memory))
    return memory[f"{name}_errors"]
