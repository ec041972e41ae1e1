"""``PoolQITE`` with long steps, from the same kind of Pauli expectations as its short ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pl_qite.evolution.flow import Flow
from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.reader import Reader
from pl_qite.methods.base import Move, Scheme
from pl_qite.methods.long_scheme import LongScheme, step_noise
from pl_qite.methods.long_step import LongStep, Smoothing, Subspace
from pl_qite.methods.pace import POOL_DESCENDING, POOL_FOLLOWING, Pace
from pl_qite.methods.pool_step import rotations_of
from pl_qite.methods.pool_system import PoolFit, Powers
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support import limits
from pl_qite.support.arrays import Array, length, log
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.simulation import exact_preparation

_SHIFT, _NOISE_FILTER = 1e-3, 5.0  # the default regularisation; the latter is over √shots
_MOST_PRODUCTS = 2**24


class LongPoolSystem:
    """The words behind S and A, for ψ and the directions −iσψ of a pool.

    Since σ_I·σ·σ_J = ±σ_I·σ_J·σ, each distinct product σ_I·σ_J meets H's words only once. For a
    ``real`` state, words with an odd number of Ys are zero and are left out.
    """

    def __init__(self, pool: PauliSum, H: Powers, *, real: bool) -> None:
        self.pool, self.H, qubits = pool, H, pool.qubits
        words = PauliSum.from_keys(np.append(0, pool.keys), qubits)
        kets = replace(words, coefficients=np.append(1, np.full(len(pool), -1j)))
        keys, self._phases = kets.adjoint().products(kets)
        pairs, self._pair = np.unique(keys, return_inverse=True)
        if (count := pairs.size * len(H.h)) > _MOST_PRODUCTS:
            raise ValueError(
                f"long_steps=True needs {count:,} products of Pauli words here, past the limit of "
                f"{_MOST_PRODUCTS:,}. Use a smaller domain or pool, or VariationalQITE()."
            )
        triples, self._weights = PauliSum.from_keys(pairs, qubits).products(H.h)
        self._signs = words.commutation_signs(H.h).T
        parts = pairs, triples.ravel(), H.gram.keys
        needed, places = np.unique(np.concatenate(parts), return_inverse=True)
        self._places = np.split(places, np.cumsum([part.size for part in parts[:-1]]))
        every = replace(PauliSum.from_keys(needed, qubits), coefficients=np.zeros(needed.size))
        self._measured = ~(real & (every.y_counts % 2 == 1))
        self.plan = MaskPlan(every[self._measured], fewest=qubits > limits.FEW_WIRES)

    def subspace(self, values: Array) -> tuple[Subspace, float]:
        """S and A; and Im⟨H⟩, which only turns the global phase and is taken out of A."""
        means = np.zeros(self._measured.size)
        means[self._measured] = values
        pairs, triples, gram = (means[places] for places in self._places)
        sums = (self._weights * triples.reshape(self._weights.shape)) @ self._signs
        elements = self._phases * sums[self._pair, np.arange(len(self._pair))]
        overlaps, mean = self._phases * pairs[self._pair], complex(elements[0, 0])
        A = elements + (self.H.shift - 1j * mean.imag) * overlaps
        squared_speed = max(gram @ self.H.gram.coefficients.real - abs(mean) ** 2, 0.0)
        return Subspace(overlaps.real, A.real, squared_speed), mean.imag


class LongPoolScheme(LongScheme):
    """``pool`` gives the words for a state that is real or not."""

    def __init__(
        self,
        problem: Problem,
        pool: Callable[[bool], PauliSum],
        regularization: float | None,
        advice: str,
        pace: Pace = POOL_FOLLOWING,
    ) -> None:
        super().__init__(problem)
        self._pool, self._r, self._advice, self._pace = pool, regularization, advice, pace
        self._system: tuple[bool, LongPoolSystem] | None = None

    def for_ground_search(self) -> Scheme:
        return LongPoolScheme(self.problem, self._pool, self._r, self._advice, POOL_DESCENDING)

    def prepare(self, state: State, shots: int | None) -> FieldPrep:
        return exact_preparation(state)

    def fitted(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        return self._move(circuit, reader, flow, self._pace.angle(circuit.steps))

    def refitted(self, circuit: Circuit, reader: Reader, flow: Flow, move: Move) -> Move:
        return self._move(circuit, reader, flow, math.inf)

    def advice(self) -> str:
        return self._advice

    def system(self, H: Powers, *, real: bool) -> LongPoolSystem:
        if not self._system or self._system[0] != real or self._system[1].H is not H:
            self._system = real, LongPoolSystem(self._pool(real), H, real=real)
        return self._system[1]

    def _move(self, circuit: Circuit, reader: Reader, flow: Flow, limit: float) -> Move:
        H, sigma = self.powers(flow), 1 / math.sqrt(reader.shots or math.inf)
        system = self.system(H, real=circuit.real and H.h.real)
        rounds = [reader.expectations(circuit, system.plan) for _ in range(2 if sigma else 1)]
        values, sigma = np.mean(rounds, axis=0), sigma / math.sqrt(len(rounds))
        subspace, spin = system.subspace(values)
        r = (_NOISE_FILTER * sigma or _SHIFT) if self._r is None else self._r
        smoothing = Smoothing(r, sigma * length(H.h.coefficients))
        step, dt = self._pace.step(subspace, smoothing, flow.dt, limit, H.bound)
        turning = spin * (system.pool.supports == 0)
        a = step.angles(dt) / dt + turning
        template = rotations_of(system.pool, a, dt, backwards=circuit.steps % 2 == 1)
        S, b = subspace.S[1:, 1:], -subspace.A[1:, 0]
        return Move(
            circuit=circuit.then(template),
            templates=(template,),
            log_factor=_unbiased_log_factor(step, system, rounds, dt),
            log_linear=log(1 - 2 * dt * subspace.energy),
            start=None,
            fit=PoolFit(system.plan.words, values, system.pool, S, b + S @ turning, a),
            residual=step.error(dt),
            noise=step_noise(smoothing.noise, smoothing.noise, H.shift - subspace.energy, dt),
            dt=dt,
        )


def _unbiased_log_factor(
    step: LongStep, system: LongPoolSystem, rounds: list[Array], dt: float
) -> float:
    """Noise in b always seems to lower the energy. Each round alone has twice that bias."""
    if len(rounds) == 1:
        return step.log_factor(dt)
    alone = []
    for values in rounds:
        A, own = step.subspace.A.copy(), system.subspace(values)[0].A
        A[0, 1:], A[1:, 0] = own[0, 1:], own[1:, 0]
        alone.append(LongStep(step.subspace._replace(A=A), step.smoothing).log_factor(dt))
    return 2 * step.log_factor(dt) - float(np.mean(alone))
