"""One least-squares fit of the whole H over a pool of Pauli words, from measurements alone."""

import functools
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.measurement.reader import Reader
from pl_qite.methods.base import Method, Move, Scheme, as_regularization
from pl_qite.methods.by_words import ByWords
from pl_qite.methods.first_order import STABILITY_MARGIN, FirstOrderScheme
from pl_qite.methods.long_pool import LongPoolScheme
from pl_qite.methods.pool_step import fit_step
from pl_qite.methods.pool_system import PoolSystem
from pl_qite.methods.pool_words import as_pool, given_words, local_words
from pl_qite.methods.wired_operator import WiredOperator
from pl_qite.problem.problem import Problem
from pl_qite.states.register import Register
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_count, as_flag
from pl_qite.support.pauli import PauliSum
from pl_qite.support.types import PennyLaneOperator
from pl_qite.templates.circuit import Circuit

_MANY_STEPS = 300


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
        long_steps: whether to take steps that are stable for any Δt, and as long as their angles
            allow. Their number does not grow with H's largest eigenvalue, and r is then 1e-3.

    >>> H = -pq.laplacian(pq.Grid(pq.Axis(3, spacing=1.0)))
    >>> solution = pq.solve(H, 1.0, 1.0, dt=0.01, method=pq.PoolQITE(domain=2))
    >>> bool(solution.error_estimate.max() < 0.01)
    True
    """

    domain: int = 3
    _: KW_ONLY
    pool: Iterable[PennyLaneOperator] | None = None
    regularization: float | None = None
    long_steps: bool = False

    start_spread = 0.1  # local rotations cannot undo a symmetry that is broken much
    needs_simulation = False

    def __post_init__(self) -> None:
        r = as_regularization(self.regularization)
        pool = None if self.pool is None else as_pool(self.pool)
        self.__dict__.update(
            domain=as_count(self.domain, "domain"),
            pool=pool,
            regularization=r,
            long_steps=as_flag(self.long_steps, "long_steps"),
        )

    def bind(self, problem: Problem, route: str) -> Scheme:
        # Making the first system refuses a pool that is too large.
        real = problem.operator.real and problem.initial.dtype.kind == "f"
        if not self.long_steps:
            scheme = PoolScheme(problem, self)
            scheme.system(None, real=real)
            return scheme
        pool = functools.partial(self.words, problem.register)
        long = LongPoolScheme(problem, pool, self.regularization, self.advice(problem))
        long.system(WiredOperator(problem).powers(None), real=real)
        return long

    def words(self, register: Register, real: bool) -> PauliSum:
        """The pool, for a state that is ``real`` or not."""
        if self.pool is not None:
            return given_words(self.pool, register.wires)
        return local_words(register.qubits, self.domain, sourced=register.sourced, real=real)

    def advice(self, problem: Problem) -> str:
        wider = "" if self.pool is None else "add words to pool, or "
        if self.pool is None and self.domain < problem.register.qubits:
            wider = f"raise domain={self.domain}, or "
        other = "; or use the default method, StaircaseQITE()" if problem.simulate else ""
        return f"In PoolQITE, {wider}lower dt{other}."


class PoolScheme(FirstOrderScheme, ByWords):
    def __init__(self, problem: Problem, method: PoolQITE) -> None:
        super().__init__(problem)
        self._method, self._H = method, WiredOperator(problem)
        self._rates = self._H.rates()
        self._last: tuple[object, PoolSystem] | None = None

    def step(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        rate = flow.source() if isinstance(flow, DrivenFlow) else None
        real = self.problem.operator.real and circuit.real and (rate is None or np.isrealobj(rate))
        system = self.system(rate, real=real)
        step = fit_step(
            system,
            reader.expectations(circuit, system.plan),
            flow.dt,
            regularization=self._method.regularization,
            shots=reader.shots,
            backwards=circuit.steps % 2 == 1,
        )
        return Move(
            circuit=circuit.then(step.template),
            templates=(step.template,),
            log_factor=step.log_factor,
            log_linear=step.log_linear,
            start=None,
            fit=step.fit,
            residual=step.residual,
            noise=step.noise,
        )

    def survey(self, circuit: Circuit, reader: Reader) -> None:
        if not self.problem.source:
            system = self.system(None, real=self.problem.operator.real and circuit.real)
            self._squared_speed = system.squared_speed(reader.expectations(circuit, system.plan))

    def advice(self) -> str:
        return self._method.advice(self.problem)

    def remark(self, horizon: float) -> str | None:
        if (count := horizon / self.largest_dt(horizon) * STABILITY_MARGIN) < _MANY_STEPS:
            return None
        return (
            f"PoolQITE needs about {count:,.0f} short steps here just to stay stable. "
            "PoolQITE(long_steps=True) takes far fewer, at some cost in accuracy. Give dt to "
            "silence this."
        )

    def system(self, rate: Array | None, *, real: bool) -> PoolSystem:
        """The words to measure and their weights, with a source that feeds at this ``rate``."""
        register, key = self.problem.register, (real, None if rate is None else rate.tobytes())
        if self._last is None or self._last[0] != key:
            pool = self._method.words(register, real)
            self._last = key, PoolSystem(pool, self._H.powers(rate), real=real)
        return self._last[1]
