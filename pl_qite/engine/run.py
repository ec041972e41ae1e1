"""A run in progress: its circuit and its record, and the parts that take a step."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from pl_qite.evolution.dynamics import Dynamics, Span
from pl_qite.evolution.flow import Flow
from pl_qite.history.record import Record, StepRecord
from pl_qite.measurement.reader import DeviceReader
from pl_qite.methods.base import Move, Scheme
from pl_qite.support.arrays import Array
from pl_qite.templates.circuit import Circuit

_KEPT_VALUES = 2**25  # of the states measured between saved times, which ``CorrectedNorm`` uses


class Transition(NamedTuple):
    """One step: the circuit before it, the map that it imitates, and the method's move."""

    number: int  # of the steps before it
    span: Span
    before: Circuit
    flow: Flow
    move: Move


class Resumable(Protocol):
    """A part of a run that a checkpoint has to keep, beside the record."""

    def memory(self) -> dict[str, Array]: ...

    def restore(self, memory: Mapping[str, Array]) -> None: ...


class ErrorTracker(Resumable, Protocol):
    """Keeps count of a run's errors."""

    def follow(self, transition: Transition) -> None:
        """Take in a step. If this fails, the step is not taken."""


class Run:
    """Takes steps. Each call either completes, or changes only the cost.

    Attributes:
        circuit: the gates so far.
        empty: whether the field is still zero, so that there is nothing to measure.
        log_norm: the logarithm of the length that the circuit's state stands for.
    """

    def __init__(
        self,
        record: Record,
        scheme: Scheme,
        reader: DeviceReader,
        dynamics: Dynamics,
        errors: ErrorTracker,
        view: Callable[[Circuit], Circuit],
    ) -> None:
        self.scheme, self.reader, self.dynamics, self.errors = scheme, reader, dynamics, errors
        self.problem = dynamics.problem
        self._view = view
        self.resume(record)

    @property
    def time(self) -> float:
        return self.record.time

    def resume(self, record: Record) -> None:
        """Go on from the end of a record."""
        self.record = record
        self.reader.backend.resume(record.cost, functools.partial(setattr, record, "cost"))
        self.circuit = self._view(record.circuit(len(record.steps)))
        self.log_norm = record.log_start + sum(step.log_factor for step in record.steps)
        self.empty = not record.initial.any() and not any(step.templates for step in record.steps)

    def step(self, span: Span) -> Transition:
        """Have the method imitate the flow over a span, or over its first part. Record the move."""
        number, flow = len(self.record.steps), self.dynamics.flow(self.circuit, span)
        if self.empty and not (flow.driven or flow.exact.driven):
            rest = Move(self.circuit, templates=(), log_factor=0.0, log_linear=0.0, start=None)
            transition = Transition(number, span, self.circuit, flow, rest)
        else:
            self.reader.agreement.start_step()
            transition = self._fitted(number, span, flow)
            flow, move, span = transition.flow, transition.move, transition.span
            self.errors.follow(transition)
            self.dynamics.advance(flow)
            self.scheme.remembered = move.memory
            self.empty = False
        self._commit(transition.move, span.end)
        return transition

    def _fitted(self, number: int, span: Span, flow: Flow) -> Transition:
        """A move that covers only a first part is fitted again, if H or the source differ there."""
        move = self.scheme.step(self.circuit, self.reader, flow)
        if move.dt >= span.dt:
            return Transition(number, span, self.circuit, flow, move)
        span = _first_part(span, move.dt)
        shorter = self.dynamics.flow(self.circuit, span)
        if not shorter.stands_in_for(flow):
            return self._fitted(number, span, shorter)
        shorter.held_still += shorter.distance(flow) * span.dt
        return Transition(number, span, self.circuit, shorter, move)

    def _commit(self, move: Move, time: float) -> None:
        kept = len(self.record.steps) << self.circuit.qubits < _KEPT_VALUES
        step = StepRecord(
            time=time,
            log_factor=move.log_factor,
            log_linear=move.log_linear,
            templates=move.templates,
            start=move.start if kept else None,
        )
        self.circuit = move.circuit
        self.log_norm += move.log_factor
        self.record.steps.append(step)


def _first_part(span: Span, dt: float) -> Span:
    if not span.start + dt > span.start:
        raise FloatingPointError(f"The method's step of {dt:g} is too short to change t")
    return span._replace(dt=dt, end=min(span.start + dt, span.end))
