"""What the schemes of long steps share: H's words for each step, and the choice of Δt."""

import itertools
import math
from abc import abstractmethod

import numpy as np

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_pieces import SEARCH
from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.reader import Reader
from pl_qite.methods.base import LEAST_STEPS, Move, StepNoise
from pl_qite.methods.by_words import ByWords
from pl_qite.methods.pool_system import Powers
from pl_qite.methods.wired_operator import WiredOperator
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, length
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.circuit import Circuit

_CHANGE_PER_STEP = 0.02  # in H or the source, over its greatest size
_LEAST_CARRIER = 0.05  # a smaller share is too noisy to go by
_MOST_STEPS = 500


class LongScheme(ByWords):
    """A scheme that is stable for any Δt, and goes as far as its angles allow."""

    exact_in_time = False
    long_steps = True
    far_wrong = 0.05
    takes_plain_circuits = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._last: tuple[object, Powers] | None = None

    @abstractmethod
    def fitted(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        """The step, with the norm factor of its subspace."""

    @abstractmethod
    def refitted(self, circuit: Circuit, reader: Reader, flow: Flow, move: Move) -> Move:
        """The same over the whole flow, with the choices that ``move`` made."""

    def step(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        move = self.fitted(circuit, reader, flow)
        return self._keeping_carrier(circuit, reader, move, self.remembered.get("carrier"))

    def repeat(self, circuit: Circuit, reader: Reader, flow: Flow, move: Move) -> Move:
        return self._keeping_carrier(circuit, reader, self.refitted(circuit, reader, flow, move))

    def _keeping_carrier(
        self, circuit: Circuit, reader: Reader, move: Move, before: Array | None = None
    ) -> Move:
        """A source's carrier keeps its length, so its share of the state gives the norm.

        Unlike the energy's, the errors of that do not add up over a long run.
        """
        if not self.problem.register.sourced:
            return move
        plan = MaskPlan(PauliSum.from_words(["I" * (circuit.qubits - 1) + "Z"]))

        def share(measured: Circuit) -> Array:
            return (1 - reader.expectations(measured, plan)[0]) / 2

        before, after = share(circuit) if before is None else before, share(move.circuit)
        if min(float(before), float(after)) > _LEAST_CARRIER:
            move = move._replace(log_factor=math.log(before / after) / 2)
        return move._replace(memory={**move.memory, "carrier": np.asarray(after)})

    def powers(self, flow: Flow) -> Powers:
        """The H that a step has to follow, with its source."""
        rate = flow.source() if isinstance(flow, DrivenFlow) else None
        key = flow.problem, None if rate is None else rate.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, WiredOperator(flow.problem).powers(rate, restoring=True)
        return self._last[1]

    def choose_dt(self, horizon: float) -> float:
        """A step holds H and the source still, so it has to be short beside their changes."""
        problem, change = self.problem, 0.0
        if problem.varying or (problem.source and problem.source.varying):
            moments = [(t, problem.at(t)) for t in np.linspace(0, horizon, SEARCH + 2).tolist()]
            change = _variation([now.source.at(t) for t, now in moments if now.source])
            if problem.varying:
                pairs = itertools.pairwise(now for _, now in moments)
                size = max(now.operator.bound for _, now in moments) or 1.0
                change += sum(after.distance(before) for before, after in pairs) / size
        return horizon / min(max(change / _CHANGE_PER_STEP, LEAST_STEPS), _MOST_STEPS)


def step_noise(of_b: float, of_energy: float, gap: float, dt: float) -> StepNoise:
    """From a sigma of each. Noise is taken to fade at half the ``gap``, H's mean less E."""
    fading = max(gap, 0) * dt / 2
    return StepNoise(of_b * dt / (1 + fading), of_energy * dt, math.exp(-fading))


def _variation(fields: list[State]) -> float:
    """The length of a path through some fields, over that of the largest."""
    size = max(map(length, fields), default=0.0) or 1.0
    return sum(length(after - before) for before, after in itertools.pairwise(fields)) / size
