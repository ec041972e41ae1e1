"""The most likely state, for a device that is too far from its circuit for one linear step."""

import math

import numpy as np
from scipy.optimize import minimize

from pl_qite.measurement.estimator import one_wire_turns
from pl_qite.measurement.samples import Neighbourhood, Samples
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, aligned, inner, length, unit

# Outcomes that a pure state all but rules out would otherwise outweigh the rest. The cap keeps this
# from being mitigation: noise past it stays in the state, as it does on the device.
_MOST_BACKGROUND = 0.1
_NEAR = 0.05  # a misfit under which no sign can have changed
_ANGLES = [0.0, *(sign * np.pi / 16 * k for k in range(1, 9) for sign in (1, -1))]
_FAR = 0.2  # a move after which the tangent space is no longer the right one
_LOST = 0.5  # a misfit at which the circuit's own state is no use as a start
_MOST_MOVES, _MOST_ITERATIONS = 4, 40
_SETTLED = 0.05  # of the shot noise in one direction


def most_likely(psi: State, samples: Samples, misfit: float) -> tuple[State, float]:
    """The unit state, and the share of outcomes that are as good as uniform."""
    state = nearest_start(psi, samples, misfit)
    for _ in range(_MOST_MOVES):
        earlier, (state, background) = state, _maximise(samples.around(state), samples)
        if length(state - earlier) < _FAR:
            break
    return aligned(state, psi), background


def nearest_start(psi: State, samples: Samples, misfit: float) -> State:
    """A state from which small moves can reach the one that was sampled."""
    state = _best_rotations(psi, samples) if misfit > _NEAR else psi
    guesses = samples.own_guesses(psi) if misfit >= _LOST else ()
    if not guesses:
        return state
    return max(state, *guesses, key=lambda start: _likelihood(samples.bras @ start, samples))


def _best_rotations(state: State, samples: Samples) -> State:
    """Turn one wire at a time, by any angle. Small moves cannot change the sign of a region."""
    for _ in range(samples.qubits):
        near = samples.around(state)
        turns = one_wire_turns(near, samples)
        table = [
            [_likelihood(math.cos(t) * near.centre + math.sin(t) * u, samples) for t in _ANGLES]
            for u in near.amplitudes(turns)
        ]
        turn, angle = np.unravel_index(np.argmax(table), np.shape(table))
        if not (t := _ANGLES[angle]):
            break
        state = unit(math.cos(t) * state + math.sin(t) * near.changes(turns[turn][None])[0])
    return state


def _likelihood(a: Array, samples: Samples) -> float:
    return float(samples.frequencies @ np.log(abs(a) ** 2 + _MOST_BACKGROUND / 2.0**samples.qubits))


def _maximise(near: Neighbourhood, samples: Samples) -> tuple[State, float]:
    """Maximise Σ p·log q, with q = (1 − λ)·|a|²/N + λ·2⁻ⁿ, over ψ + T·c of squared length N."""
    p, uniform, kind = samples.frequencies / samples.bases, 0.5**samples.qubits, near.own.dtype

    def loss(x: Array) -> tuple[float, Array]:
        c, background = x[1:].copy().view(kind), x[0]
        a = near.centre + near.amplitudes(c[None])[0]
        N = 1 + inner(2 * near.own + c, c).real
        pure = abs(a) ** 2 / N
        q = (1 - background) * pure + (background + 1 / samples.shots) * uniform
        weights = p * (1 - background) / q
        ascent = near.adjoint((weights * a)[None])[0] - (weights @ pure) * (near.own + c)
        slope = p @ ((uniform - pure) / q)
        return -p @ np.log(q / uniform), -np.append(slope, (2 / N * ascent).view(float))

    start = np.append(_MOST_BACKGROUND, np.zeros_like(near.own).view(float))
    bounds = [(0, _MOST_BACKGROUND)] + [(None, None)] * (start.size - 1)
    settled = _SETTLED / samples.bases / math.sqrt(samples.shots)
    options = {"maxiter": _MOST_ITERATIONS, "gtol": settled, "ftol": settled**2}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return unit(near.psi + near.changes(best[1:].copy().view(kind)[None])[0]), float(best[0])
