"""The paper's method: one least-squares unitary for each Trotter term."""

import math
from dataclasses import dataclass

import numpy as np

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.problem import Problem
from pl_qite.measurement import bases, windows
from pl_qite.measurement.tomography import Gauge, Meter
from pl_qite.methods.base import Method, Move, Scheme
from pl_qite.methods.stability import rates, stability_limit
from pl_qite.methods.terms import Feed, Term, pieces, split_terms
from pl_qite.support.arrays import Array, inner, length, log, split, unit
from pl_qite.support.inputs import as_count
from pl_qite.templates.circuit import Circuit, exact_preparation
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.generators import FittedGenerator, check_width
from pl_qite.templates.qite_step import QITEStep

_CUTOFF = 1e-10  # eigenvalues of ρ below this are rounding
_AIMED_ERROR = 3e-3  # of the first-order step, when Δt is left to the method


@dataclass(frozen=True)
class TrotterQITE(Method):
    """The method of Motta et al. and of Kumar and Wilmott: each term of H is replaced by the
    unitary on its domain that best follows it, to first order in Δt.

    On a grid it is accurate only when a domain covers a whole axis and the data is a product
    across axes. On a local spin Hamiltonian it measures only local Pauli words.

    Args:
        domain: D, the number of adjacent qubits under each step. More than an axis has means
            the whole axis. A source adds its wire to every domain.

    >>> H = -pq.laplacian(pq.Grid(pq.Axis(3, spacing=1.0)))
    >>> solution = pq.solve(H, 1.0, 1.0, dt=0.01, method=pq.TrotterQITE(domain=3))
    >>> solution.cost.circuits
    404
    """

    domain: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "domain", as_count(self.domain, "domain"))

    def bind(self, problem: Problem, route: str) -> Scheme:
        return _TrotterScheme(problem, self.domain, route)


def fit_generator(left: Array, right: Array, velocity: Array, cutoff: float) -> FittedGenerator:
    """Solve Kρ + ρK = M − M† for K = −iA, where ρ = left·right† and M = velocity·right†.

    This is the minimum-norm solution of the paper's S·a = b. Only ρ's eigenvectors above
    ``cutoff`` take part, so K has low rank.
    """
    if left.shape[1] == 1:
        along = inner(left, velocity)
        return FittedGenerator(
            velocity - left * ((3 * along + along.conjugate()) / 4), left.astype(velocity.dtype)
        )
    weights, vectors = np.linalg.eigh(left @ right.conj().T)
    kept = weights >= min(cutoff, weights[-1])
    weights, vectors = weights[kept], vectors[:, kept]
    pushed = velocity @ (right.conj().T @ vectors) - right @ (velocity.conj().T @ vectors)
    inside = vectors.conj().T @ pushed
    outside = (pushed - vectors @ inside) / weights
    pushes = outside + vectors @ (inside / (2 * (weights[:, None] + weights)))
    return FittedGenerator(pushes, vectors.astype(pushes.dtype))


class _TrotterScheme(Scheme):
    exact_in_time = False

    def __init__(self, problem: Problem, domain: int, route: str) -> None:
        super().__init__(problem)
        self._domain = domain
        parts = pieces(problem, domain)
        check_width(max((min(domain, len(span)) for span, _ in parts), default=0))
        self._terms = terms = split_terms(problem, parts, domain)
        check_width(max((len(term.window) for term in terms), default=0))
        spins = problem.words is not None
        local = all(len(t.support) == len(t.window) < problem.register.qubits for t in terms)
        self._by_windows = route == "pauli" or (route == "auto" and spins and local)
        if self._by_windows:
            windows.check_window(max((len(term.support) for term in terms), default=0))
        matrices = [term.matrix for term in terms] if spins else [matrix for _, matrix in parts]
        self._rates = np.concatenate([[], *(rates(m, from_lowest=spins) for m in matrices)])

    def prepare(self, state: Array, shots: int | None) -> FieldPrep:
        return exact_preparation(state)

    def step(self, circuit: Circuit, gauge: Gauge, flow: Flow) -> Move:
        dt, steps, log_factor, log_linear = flow.dt, [], 0.0, 0.0
        start = None if self._by_windows else gauge.read(circuit)
        for term in self._terms:
            left, right, cutoff = self._measure(term, circuit, gauge)
            feed = self._feed(term, flow)
            product = term.apply(left, feed)
            energy = inner(right, product).real
            evolved = term.evolve(left, dt, feed)
            square = inner(evolved if right is left else term.evolve(right, dt, feed), evolved)
            # With very few shots ρ can be so far from positive that the square is negative.
            log_factor += math.log(max(square.real, 1e-4)) / 2 - term.shift * dt
            log_linear += log(1 - 2 * dt * (energy + term.shift))
            blocks = left, right, energy * left - product
            left, right, velocity = (block.reshape(1 << len(term.window), -1) for block in blocks)
            steps.append(QITEStep(fit_generator(left, right, velocity, cutoff), dt, term.window))
            circuit = circuit.then(steps[-1])
        return Move(circuit, tuple(steps), log_factor, log_linear, start)

    def advice(self) -> str:
        advice = "Use the default method, StaircaseQITE(), or lower dt"
        if any(len(term.window) < self.problem.register.qubits for term in self._terms):
            if self.problem.words is None and len(self.problem.register.shape) > 1:
                return (
                    f"{advice}. A domain (here {self._domain}) must also cover a whole axis, and "
                    "even then it cannot follow data that is not a product across axes."
                )
            return f"{advice}, or raise domain={self._domain}."
        return f"{advice}."

    def choose_dt(self, horizon: float) -> float:
        # The step's error grows at the rate Δt·Var(H)/2. Rough data soon loses its variance, and
        # a source has none to go by, so accuracy never asks for more than a thousand steps.
        accurate, field = horizon / 1000, self.problem.initial
        if field.any() and not self.problem.forcing:
            state = unit(field)
            product = self.problem.operator.apply(state) * horizon
            variance = length(product - inner(state, product).real * state) ** 2
            accurate = horizon * max(1e-3, 2 * _AIMED_ERROR / max(variance, _AIMED_ERROR))
        return min(super().choose_dt(horizon), self.largest_dt(horizon) / 5, accurate)

    def largest_dt(self, horizon: float) -> float:
        return stability_limit(self._rates, horizon)

    def energy(self, circuit: Circuit, meter: Meter) -> float:
        if not self._by_windows or self.problem.words is None:
            return super().energy(circuit, meter)
        return sum(meter.expectation(circuit, t.support, t.words) for t in self._terms if t.words)

    def _measure(self, term: Term, circuit: Circuit, gauge: Gauge) -> tuple[Array, Array, float]:
        """The density matrix of the term's support as left·right†, and its noise floor."""
        if self._by_windows:
            density = gauge.density(circuit, term.support)
            floor = windows.noise(len(term.support), gauge.shots)
            return density, np.eye(len(density)), max(floor, _CUTOFF)
        amplitudes = split(gauge.read(circuit), term.support)
        floor = bases.noise(amplitudes.size, gauge.shots) ** 2
        return amplitudes, amplitudes, max(floor, _CUTOFF)

    def _feed(self, term: Term, flow: Flow) -> Feed | None:
        if not term.source_share or not isinstance(flow, DrivenFlow):
            return None
        register = self.problem.register
        carrier = register.state(np.zeros(register.size), 1 / math.sqrt(register.size))
        return split(flow.source() * term.source_share, term.support), split(carrier, term.support)
