"""The error bars of a run on matrix product states: those of ``ErrorBars``, kept to a low rank."""

import math
from dataclasses import dataclass

import numpy as np

from pl_qite.engine.error_bars import parts_of, rounding_of
from pl_qite.evolution.flow import Flow
from pl_qite.history.npz import Segment
from pl_qite.history.packing import pack, unpack
from pl_qite.history.record import ErrorParts
from pl_qite.measurement.energy import unbiased_train_energy
from pl_qite.measurement.reading import Reading
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State, probe_like, stacked
from pl_qite.states.register import Register
from pl_qite.support.arrays import EPSILON, length, rescale

_TOLERANCE, _MOST_RANK = 0.05, 24  # an error bar needs one digit
_NOISE_ROWS = 4
_LOG_SATURATED = 100.0


@dataclass(frozen=True, eq=False)
class TrainErrorBars:
    """``method`` has the summed residuals and a probe for rounding; ``noise`` has replicas."""

    method: list[State]
    noise: list[State] | None = None

    @classmethod
    def start(cls, residual: State) -> "TrainErrorBars":
        return cls([_kept(residual), _probe(residual) * EPSILON])

    def carried(
        self, flow: Flow, log_factor: float, residual: State, deviation: float
    ) -> "TrainErrorBars":
        def evolved(row: State) -> State:
            (image,), (log_scale,) = flow.apply(np.array([row]))
            return rescale(
                image, min(log_scale - log_factor, _LOG_SATURATED - math.log(length(image) or 1))
            )

        added = residual, _probe(residual) * rounding_of(flow, deviation)
        method = [_kept(evolved(row) + more) for row, more in zip(self.method, added, strict=True)]
        return TrainErrorBars(method, self.noise and list(map(evolved, self.noise)))

    def with_noise(self, change: State, step: int) -> "TrainErrorBars":
        signs = np.append(1.0, np.random.default_rng(step).choice([-1.0, 1.0], _NOISE_ROWS - 1))
        change, rows = _kept(change), self.noise or [0.0] * _NOISE_ROWS
        return TrainErrorBars(
            self.method, [_kept(change * sign + row) for sign, row in zip(signs, rows, strict=True)]
        )

    def parts(self, state: State, discarded: None, register: Register) -> ErrorParts:
        field, (residual, rounding) = register.field(state), map(register.field, self.method)
        return parts_of(field, field - residual, length(rounding))

    def shot_noise(
        self, reading: Reading, psi: State, problem: Problem, offset: State
    ) -> tuple[State, tuple[float, float]]:
        """Replicas of the field's noise, whose squares add up to its variance; and the energy."""
        field, weighted = problem.register.field, problem.layout.weighted
        own = [field(row) for row in (() if reading.replicas is None else reading.replicas)]
        earlier = [field(row) for row in self.noise or ()]
        count = max(len(own), len(earlier))
        rows = [
            _kept(sum(kind[k % len(kind)] for kind in (own, earlier) if kind)) for k in range(count)
        ]
        H, f = problem.weighted_operator.apply, weighted(field(reading.state) + offset)
        energy = unbiased_train_energy(H, f, list(map(weighted, rows)))
        return stacked(rows) / math.sqrt(count), energy

    def encoded(self) -> Segment:
        return pack("method_trains", self.method) | pack("noise_trains", self.noise or ())

    @classmethod
    def decoded(cls, segment: Segment) -> "TrainErrorBars":
        return cls(unpack("method_trains", segment), unpack("noise_trains", segment) or None)


def _kept(state: State) -> State:
    return state.rounded(_TOLERANCE, _MOST_RANK)


def _probe(like: State) -> State:
    return probe_like(like, 1, smooth=True) + probe_like(like, 2, smooth=False)
