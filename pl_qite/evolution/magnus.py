"""A span under a polynomial H(t) as two halves under constant ones, which is of fourth order.

With A₀ the mean of H and A₁ that of H·τ, the halves have A₀ − 4A₁ and A₀ + 4A₁ (the
commutator-free Magnus method of Blanes and Moan).
"""

import math

import numpy as np
import scipy.linalg

from pl_qite.evolution.course import Piece
from pl_qite.evolution.flow import ChainedFlow, DrivenFlow, Flow
from pl_qite.evolution.source_integral import Gain, SourceIntegral
from pl_qite.pde.axis_sum import COUPLED
from pl_qite.problem.problem import Problem
from pl_qite.propagators.arnoldi import scaled_expm
from pl_qite.propagators.vectors import Propagator
from pl_qite.support.arrays import Array, length, rescale

_DENSE = 2**7  # samples, up to which a dense exponential costs less than choosing a propagator
_IN_RANGE = 150  # the norm of an exponent up to which two in turn cannot leave the range of floats
_ONE_USE = 2**8  # the largest matrix worth diagonalising for a single step


def steady_data(problem: Problem) -> bool:
    """Whether the source changes only as H does."""
    return not problem.given.varying and not any(map(callable, problem.walls.values()))


def constant_flow(
    problem: Problem, start: float, span: float, horizon: float, log_constant: float, resolve: bool
) -> Flow:
    """The flow under a constant H, with its source."""
    H, rod = problem.operator, len(problem.operator.shape) == 1
    if any(part.shape[0] > _ONE_USE for axis, part in H.parts.items() if axis == COUPLED or rod):
        problem = problem.evolved_by(Propagator(H))
    if not problem.source:
        return Flow(problem, span)
    integral = SourceIntegral(problem.source, problem.propagator, horizon)
    return DrivenFlow(problem, span, integral.over(start, span, resolve=resolve), log_constant)


class Magnus:
    """Makes flows within one piece."""

    def __init__(self, problem: Problem, piece: Piece, horizon: float) -> None:
        self.piece, self._problem, self._horizon = piece, problem, horizon
        self._rates = piece.stack.rows[:, piece.stack.diagonal].real

    def flow(self, start: float, span: float, log_constant: float) -> Flow:
        halves = []
        for weights, begin in zip(
            self._weights(start, span), (start, start + span / 2), strict=True
        ):
            problem = self._problem.under(self.piece.stack.summed(weights))
            halves.append(
                constant_flow(problem, begin, span / 2, self._horizon, log_constant, True)
            )
        return ChainedFlow(self._problem, span, halves)

    def _weights(self, start: float, span: float) -> Array:
        mean, moment = self.piece.moments(start, start + span)
        # Where diffusion sets in or dies out, the two could be of the wrong sign, and blow up.
        if (span * (abs(4 * moment @ self._rates) - abs(mean @ self._rates)) > 1).any():
            middle = start + span / 2
            return np.array([self.piece.moments(a, a + span / 2)[0] for a in (start, middle)])
        return np.array([mean - 4 * moment, mean + 4 * moment])


class DenseMagnus(Magnus):
    """The same on a small grid. The source joins H as one more column."""

    def __init__(self, problem: Problem, piece: Piece, horizon: float) -> None:
        super().__init__(problem, piece, horizon)
        values = [problem.under(piece.stack.summed(w)) for w in np.eye(len(piece.stack.rows))]
        self._matrices = np.array([value.operator.matrix().toarray() for value in values])
        size = problem.operator.size
        sources = np.array([v.source.steady if v.source else np.zeros(size) for v in values])
        self._strength = length(sources) * (piece.end - piece.start)
        if self._strength:
            columns = np.concatenate([self._matrices, -sources[..., None] / self._strength], axis=2)
            self._matrices = np.pad(columns, [(0, 0), (0, 1), (0, 0)])

    def flow(self, start: float, span: float, log_constant: float) -> Flow:
        exponents = np.tensordot(self._weights(start, span) * (-span / 2), self._matrices, 1)
        (whole, log_scale), size = _in_turn(exponents), self._problem.operator.size
        if self._problem.source:
            gained = rescale(whole[:size, -1] * self._strength, log_scale)
            gain = Gain(gained, gained, gained / span, 0.0)
            flow: Flow = DrivenFlow(self._problem, span, gain, log_constant)
        else:
            flow = Flow(self._problem, span)
        flow.exponential = whole[:size, :size], log_scale
        return flow


def _in_turn(exponents: Array) -> tuple[Array, float]:
    """``(E, s)`` such that one exponential and then the other make E·exp(s)."""
    norm = abs(exponents).sum(axis=1).max()
    if norm > _IN_RANGE:
        (first, log_first), (second, log_second) = map(scaled_expm, exponents)
        return second @ first, log_first + log_second
    squarings = max(math.frexp(norm)[1], 0)
    powers = scipy.linalg.expm(exponents / 2**squarings)
    for _ in range(squarings):
        powers = powers @ powers
    return powers[1] @ powers[0], 0.0


def magnus_for(problem: Problem, piece: Piece, horizon: float) -> Magnus:
    dense = problem.operator.size <= _DENSE and steady_data(problem)
    return (DenseMagnus if dense else Magnus)(problem, piece, horizon)
