"""One least-squares fit of the whole H over a pool of Pauli words, from measurements alone."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.reader import DeviceReader, Reader
from pl_qite.methods.base import Method, Move, Scheme
from pl_qite.methods.first_order import FirstOrderScheme, rates
from pl_qite.methods.pool_system import PoolFit, PoolSystem
from pl_qite.methods.pool_words import as_pool, given_words, local_words
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, log
from pl_qite.support.inputs import as_count, as_real
from pl_qite.support.pauli import PauliSum
from pl_qite.support.types import PennyLaneOperator
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.generators import WordGenerator, is_significant
from pl_qite.templates.qite_step import QITEStep

# The default regularisation was chosen on the paper's experiments. Less lets the angles grow until
# their product strays, and more holds the step back.
_SHIFT_PER_ANGLE, _LEAST_DEFAULT_SHIFT = 0.03, 1e-6  # the angle is Δt·√Var(H), the exact step's
_NOISE_FILTER = 5.0  # over √shots
_LEAST_SHIFT = 1e-10  # under which S is singular to rounding


@dataclass(frozen=True)
class PoolQITE(Method):
    """Each step is a product of Pauli rotations, fitted to the whole H at once. The steps and the
    norm are functions of measured Pauli expectations, and of nothing else.

    Args:
        domain: the default pool has the words on every so many adjacent wires, and on a source's
            wire; for a real problem, only those with an odd number of Ys.
        pool: words of your own instead, as PennyLane operators on the run's wires.
        regularization: r in (S + r)·a = b. Under shots, S's eigenvalues w are inverted as
            w/(w² + r²). By default r is 0.03·Δt·√Var(H), as measured at each step, or 5/√shots.

    >>> H = -pq.laplacian(pq.Grid(pq.Axis(3, spacing=1.0)))
    >>> solution = pq.solve(H, 1.0, 1.0, dt=0.01, method=pq.PoolQITE(domain=2))
    >>> bool(solution.error_estimate.max() < 0.01)
    True
    """

    domain: int = 3
    _: KW_ONLY
    pool: Iterable[PennyLaneOperator] | None = None
    regularization: float | None = None

    start_spread = 0.1  # local rotations cannot undo a symmetry that is broken much

    def __post_init__(self) -> None:
        r = None if self.regularization is None else as_real(self.regularization, "regularization")
        if r is not None and r < 0:
            raise ValueError(f"regularization must not be negative, got {r}. Try 1e-3.")
        pool = None if self.pool is None else as_pool(self.pool)
        self.__dict__.update(domain=as_count(self.domain, "domain"), pool=pool, regularization=r)

    def bind(self, problem: Problem, route: str) -> Scheme:
        return _PoolScheme(problem, self)


class _PoolScheme(FirstOrderScheme):
    def __init__(self, problem: Problem, method: PoolQITE) -> None:
        super().__init__(problem)
        self._method, register = method, problem.register
        self._H = register.embedding.matrix(problem.operator)
        self._rates = rates(self._H, from_lowest=problem.words is not None)
        self._given = None if method.pool is None else given_words(method.pool, register.wires)
        self._last: tuple[object, PoolSystem] | None = None
        self._system(None, real=problem.operator.real and np.isrealobj(problem.initial))

    def step(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        rate, dt = flow.source() if isinstance(flow, DrivenFlow) else None, flow.dt
        real = self.problem.operator.real and circuit.real and (rate is None or np.isrealobj(rate))
        system = self._system(rate, real=real)
        values = reader.expectations(circuit, system.plan)
        S, b = system.system(values)
        a = self._solve(S, b, dt * math.sqrt(max(system.variance(values), 0)), reader.shots)
        a[~is_significant(a, dt)] = 0
        # Every other step takes the words backwards, which cancels the product's leading error.
        order = np.flatnonzero(a)[:: -1 if circuit.steps % 2 else 1]
        generator = WordGenerator.of(replace(system.pool, coefficients=a)[order])
        step = QITEStep(generator, dt, range(circuit.qubits), trotterize=True)
        fit = PoolFit(system.plan.words, values, system.pool, S, b, a)
        log_linear = log(1 - 2 * dt * system.energy(values))
        return Move(
            circuit.then(step), (step,), system.log_factor(values, dt), log_linear, None, fit
        )

    def advice(self) -> str:
        wider = (
            f"raise domain={self._method.domain}" if self._given is None else "add words to pool"
        )
        return f"In PoolQITE, {wider}, or lower dt; or use the default method, StaircaseQITE()."

    def measure_energy(
        self, circuit: Circuit, reader: DeviceReader, noise: State | None
    ) -> tuple[float, float]:
        plan = self._energy_plan
        values, variance = reader.measure_words(circuit, plan)
        return float(values @ plan.words.coefficients.real), math.sqrt(variance)

    @cached_property
    def _energy_plan(self) -> MaskPlan:
        return MaskPlan(PauliSum.from_matrix(self._H))

    def _solve(self, S: Array, b: Array, angle: float, shots: int | None) -> Array:
        r = self._method.regularization
        if r is None:
            exact = _SHIFT_PER_ANGLE * angle + _LEAST_DEFAULT_SHIFT
            r = _NOISE_FILTER / math.sqrt(shots) if shots else exact
        if not shots and r > _LEAST_SHIFT:
            return np.linalg.solve(S + r * np.eye(len(S)), b)
        w, V = np.linalg.eigh(S)  # which noise, or rounding, can make negative
        return V @ (w / (w**2 + max(r, _LEAST_SHIFT) ** 2) * (b @ V))

    def _system(self, rate: Array | None, *, real: bool) -> PoolSystem:
        """The system for H, with the source as diag(rate) ⊗ |0⟩⟨1| on its wire."""
        register, key = self.problem.register, (real, None if rate is None else rate.tobytes())
        if self._last is None or self._last[0] != key:
            H = self._H
            if register.sourced:
                feed = np.zeros(register.slots) if rate is None else rate[::2]
                coupling = sparse.diags_array(feed * -math.sqrt(register.slots))
                H = sparse.kron(H, [[1, 0], [0, 0]]) + sparse.kron(coupling, [[0, 1], [0, 0]])
            pool = self._given or local_words(register, self._method.domain, real=real)
            self._last = key, PoolSystem(pool, sparse.csr_array(H), real=real)
        return self._last[1]
