"""A method of short steps, under an H that varies in time."""

from collections.abc import Callable

from pl_qite.engine.schedule import check_stable
from pl_qite.evolution.flow import Flow
from pl_qite.measurement.reader import Reader
from pl_qite.methods.base import Move, Scheme
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep


class RebindingScheme(Scheme):
    """Binds the method anew to each step's own H, and checks that the step is stable under it."""

    exact_in_time = False

    def __init__(self, first: Scheme, bind: Callable[[Problem], Scheme], horizon: float) -> None:
        super().__init__(first.problem)
        self.takes_plain_circuits = first.takes_plain_circuits
        self._bound, self._bind, self._horizon = first, bind, horizon
        self._flow: Flow | None = None
        self._elapsed = 0.0

    def prepare(self, state: State, shots: int | None) -> FieldPrep:
        return self._bound.prepare(state, shots)

    def step(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        if flow is not self._flow:
            self._bound, self._flow = self._bind(flow.problem), flow
            self._elapsed += flow.dt
        check_stable(flow.dt, self.largest_dt(max(self._horizon, self._elapsed)))
        return self._bound.step(circuit, reader, flow)

    def advice(self) -> str:
        return self._bound.advice()

    def largest_dt(self, horizon: float) -> float:
        return self._bound.largest_dt(horizon)
