"""The error bars: a run's residuals and shot noise, carried forward mode by mode.

Summing their sizes would not do, because an error in a slow mode outlives a field made of fast
ones. So each is kept as a vector, and evolves under the same map as the field.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from pl_qite.evolution.flow import Flow
from pl_qite.history.npz import Segment
from pl_qite.history.record import ErrorParts
from pl_qite.measurement.energy import noise_in, unbiased_energy
from pl_qite.measurement.reading import Reading
from pl_qite.problem.problem import Problem
from pl_qite.states.register import Register
from pl_qite.support.arrays import EPSILON, Array, inner, length, rescale, unit

WORRYING_ERROR = 0.01  # about the smallest relative error that shows in a picture
_MARGIN = 1.2  # the residuals are carried to first order, which can fall a little short
_HOPELESS = 1e6  # a relative error past which its size says nothing more
_SATURATED = 1e60  # error vectors are capped here, so that their squares stay finite
_ROUNDING = 16 * EPSILON  # what the few matrix products of one step leave
_SINGLE_PRECISION = 1e-6  # the most that a device's deviation counts as rounding
_BAR_PRECISION = 1e-6  # error bars need few digits, and on large grids more cost time


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """Error vectors, in units of the state's length.

    Attributes:
        method: the summed residuals, then rows that stand for rounding.
        noise: the error that shot noise has left in the state, if any, and then replicas of it.
    """

    method: Array
    noise: Array | None = None

    @classmethod
    def start(cls, residual: Array, *, cheap: bool) -> "ErrorBars":
        """Where a row is not ``cheap`` to evolve, one stands for rounding instead of two."""
        count = 2 if cheap and residual.size <= 2**16 else 1
        return cls(np.vstack([residual, _ROUNDING * _probes(residual.size, count)]))

    def carried(
        self, flow: Flow, log_factor: float, residual: Array, deviation: float
    ) -> "ErrorBars":
        """The errors one step later, with that step's residual and rounding."""
        method = _evolved(self.method, flow.exact, log_factor)
        method = method.astype(np.result_type(method, residual), copy=False)
        method[0] += residual
        method[1:] += rounding_of(flow, deviation) * _probes(residual.size, len(method) - 1)
        return ErrorBars(
            method, None if self.noise is None else _evolved(self.noise, flow, log_factor)
        )

    def with_noise(self, change: Array, step: int) -> "ErrorBars":
        """With the change that shot noise made to a step, with a random sign in each replica."""
        count = min(32, max(4, 2**18 // change.size)) if self.noise is None else len(self.noise)
        signs = np.append(1.0, np.random.default_rng(step).choice([-1.0, 1.0], count - 1))
        replicas = np.outer(signs, change)
        return ErrorBars(self.method, replicas if self.noise is None else self.noise + replicas)

    def parts(self, state: Array, discarded: Array | None, register: Register) -> ErrorParts:
        """The error of a state, less any part that a shorter circuit ``discarded``."""
        field, errors = register.field(state), register.field(self.method)
        corrected = field - errors[0]
        if discarded is not None:
            field = field - register.field(discarded)
        return parts_of(field, corrected, length(errors[1:]))

    def shot_noise(
        self, reading: Reading, psi: Array, problem: Problem, offset: Array | float
    ) -> tuple[Array, tuple[float, float]]:
        """One sigma of each sample; and the energy, with one sigma of that."""
        field, weighted = problem.register.field, problem.layout.weighted
        noise = noise_in(reading, psi, self.noise, field)
        std = np.sqrt(sum((abs(rows) ** 2).mean(axis=0) for rows in (noise.reading, noise.earlier)))
        noise = noise_in(reading, psi, self.noise, lambda rows: weighted(field(rows)))
        H = problem.weighted_operator.apply
        return std, unbiased_energy(H, weighted(field(reading.seen) + offset), noise)

    def encoded(self) -> Segment:
        noise = np.empty(0) if self.noise is None else self.noise
        return {"method_errors": self.method, "noise_errors": noise}

    @classmethod
    def decoded(cls, segment: Segment) -> "ErrorBars":
        noise = segment["noise_errors"]
        return cls(segment["method_errors"], noise if noise.size else None)


def rounding_of(flow: Flow, deviation: float) -> float:
    """The size of what a step leaves in every mode."""
    rounding = min(max(deviation, _ROUNDING), _SINGLE_PRECISION) + flow.unresolved
    return min(rounding + EPSILON * flow.problem.operator.bound * flow.dt, 1.0)


def parts_of(field: Array, corrected: Array, rounding: float) -> ErrorParts:
    size = max(length(corrected), length(field) / _HOPELESS)
    if not size:
        return ErrorParts()
    along = inner(corrected / size, field / size).real
    return ErrorParts(float(along), length(field - along * corrected) / size, rounding / size)


def relative_error(parts: ErrorParts, log_ratio: float = 0.0) -> float:
    """The error estimate for a field whose norm is exp(log_ratio) times ``StepNorm``'s."""
    ratio = math.exp(min(log_ratio, math.log(_SATURATED)))
    error = math.hypot(ratio * parts.along - 1, ratio * parts.across)
    return min(_MARGIN * (error + ratio * parts.rounding), _HOPELESS)


def error_message(error: float, time: float) -> str:
    size = f"{error:.1%}" if error < 10 else "over 1000%"
    return f"The estimated error is {size} at t = {time:.4g}."


def _evolved(rows: Array, flow: Flow, log_factor: float) -> Array:
    rows, log_scales = flow.apply(rows, _BAR_PRECISION)
    rows = rescale(rows, np.minimum(log_scales - log_factor, 2 * math.log(_SATURATED)))
    if np.abs(rows).max() > _SATURATED:
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True) / _SATURATED, 1)
    return rows


@functools.lru_cache(maxsize=1)
def _probes(size: int, count: int) -> Array:
    """Fixed directions with a part in every mode."""
    generator = np.random.default_rng(1)
    rough, smooth = unit(generator.normal(size=size)), unit(generator.random(size))
    return np.array([rough, smooth] if count == 2 else [rough + smooth])
