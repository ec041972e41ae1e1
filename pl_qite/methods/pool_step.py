"""From measured Pauli expectations to a step's rotations, its norm and a bound on its error."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_qite.methods.base import StepNoise
from pl_qite.methods.pool_system import PoolFit, PoolSystem
from pl_qite.support.arrays import Array, log
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.generators import WordGenerator, is_significant
from pl_qite.templates.qite_step import QITEStep

# The default regularisation was chosen on the paper's experiments. Less lets the angles grow until
# their product strays, and more holds the step back.
_SHIFT_PER_ANGLE, _LEAST_DEFAULT_SHIFT = 0.03, 1e-6  # the angle is Δt·√Var(H), the exact step's
_NOISE_FILTER = 5.0  # over √shots
_LEAST_SHIFT = 1e-10  # under which S is singular to rounding
_LARGEST_EXPONENT = 50.0
_SLOW_SHARE = 0.5  # of the mean rate above the energy, at which noise is taken to fade


class PoolStep(NamedTuple):
    """A step that is a function of measured numbers, and of nothing else."""

    template: QITEStep
    log_factor: float  # of the length that the unitary discards
    log_linear: float  # of the paper's c′
    fit: PoolFit
    residual: float  # a bound on the step's relative error
    noise: StepNoise


def fit_step(
    system: PoolSystem,
    values: Array,
    dt: float,
    *,
    regularization: float | None,
    shots: float | None,
    backwards: bool,
) -> PoolStep:
    """A step of first order, which is stable only for a short Δt."""
    S, b = system.system(values)
    if regularization is None:
        angle = dt * math.sqrt(max(system.variance(values), 0))
        exact = _SHIFT_PER_ANGLE * angle + _LEAST_DEFAULT_SHIFT
        regularization = _NOISE_FILTER / math.sqrt(shots) if shots else exact
    a = _solved(S, b, regularization, noisy=bool(shots))
    a[~is_significant(a, dt)] = 0
    fit = PoolFit(system.plan.words, values, system.pool, S, b, a)
    return PoolStep(
        template=rotations_of(system.pool, a, dt, backwards=backwards),
        log_factor=system.log_factor(values, dt),
        log_linear=log(1 - 2 * dt * system.energy(values)),
        fit=fit,
        residual=_error_bound(system, fit, dt),
        noise=_noise(system, fit, dt, regularization, shots) if shots else StepNoise(),
    )


def rotations_of(pool: PauliSum, a: Array, dt: float, *, backwards: bool) -> QITEStep:
    """Taking the words ``backwards`` in every other step cancels their product's error."""
    order = np.flatnonzero(is_significant(a, dt))[:: -1 if backwards else 1]
    generator = WordGenerator.of(replace(pool, coefficients=a)[order])
    return QITEStep(generator, dt, range(pool.qubits), trotterize=True)


def _error_bound(system: PoolSystem, fit: PoolFit, dt: float) -> float:
    """A bound on ‖c·Uψ − e^(−HΔt)ψ‖/c for the step U.

    With K = H − Re⟨H⟩, the residual Δt·‖Kψ − iAψ‖ is measured. The other terms bound what
    e^(−KΔt), the product of rotations and c each hold beyond the first order.
    """
    a, squared_speed = fit.coefficients, system.squared_speed(fit.values)
    residual = dt * math.sqrt(max(squared_speed + a @ fit.S @ a - 2 * a @ fit.b, 0))
    width = system.H.bound + abs(system.energy(fit.values) - system.H.shift)  # at least ‖K‖
    x = min(dt * width, _LARGEST_EXPONENT)
    of_decay = dt * math.sqrt(squared_speed) * (math.expm1(x) / x - 1 if x else 0)
    of_rotations = (dt * abs(a).sum()) ** 2 / 2
    gain = math.exp(min(dt**2 * system.variance(fit.values), _LARGEST_EXPONENT))
    return (residual + of_decay) / gain + of_rotations + abs(1 - 1 / gain) * (1 + dt * abs(a).sum())


def _noise(system: PoolSystem, fit: PoolFit, dt: float, r: float, shots: float) -> StepNoise:
    """What the words' shot noise does to the step, if they err independently."""
    variances = np.maximum(1 - fit.values**2, 0) / shots
    of_b, of_energy = system.noise(variances, fit.coefficients)
    w = np.maximum(np.linalg.eigvalsh(fit.S), 0)
    followed = w**2 / (w**2 + max(r, _LEAST_SHIFT) ** 2)  # the share of each direction
    turning = dt * math.sqrt(of_b * (followed**2).sum() / max((w * followed).sum(), 1e-300))
    gap = max(system.H.shift - system.energy(fit.values), 0)
    return StepNoise(turning, dt * math.sqrt(of_energy), math.exp(-_SLOW_SHARE * gap * dt))


def _solved(S: Array, b: Array, r: float, *, noisy: bool) -> Array:
    if not noisy and r > _LEAST_SHIFT:
        return np.linalg.solve(S + r * np.eye(len(S)), b)
    w, V = np.linalg.eigh(S)  # which noise, or rounding, can make negative
    return V @ (w / (w**2 + max(r, _LEAST_SHIFT) ** 2) * (b @ V))
