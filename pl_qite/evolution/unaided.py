"""The terms of each step for a run with no simulation, which never forms e^(−HΔt)."""

import math

import numpy as np

from pl_qite.evolution.dynamics import Dynamics, Span, start_with_carrier
from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_integral import Gain, source_integral
from pl_qite.evolution.source_pieces import SEARCH, sampled
from pl_qite.evolution.timeline import Overlap, Timeline, mean_over, unresolved_over
from pl_qite.problem.equation import Terms, Varying
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, length, ratio
from pl_qite.templates.circuit import Circuit

_FEWEST_LOOKS = 4  # at how far H or a source strays from its mean, over a step


class UnaidedDynamics(Dynamics):
    """Each flow holds H and the source still over its step, and has a bound on what that misses."""

    def __init__(self, problem: Problem, times: Array | None) -> None:
        super().__init__(problem)
        self._times = np.zeros(1) if times is None else times
        self._horizon = float(self._times[-1])
        self._timeline = problem.varying and Timeline(problem.varying, self._horizon)

    def start(self) -> tuple[State, float]:
        if not self.problem.source:
            return super().start()
        state, log_length, self.log_constant = start_with_carrier(self.problem, self._times)
        return state, log_length

    def flow(self, circuit: Circuit, span: Span) -> Flow:
        if not self._timeline or not self.problem.varying:
            return self._flow(self.problem, span)
        overlaps = self._timeline.step(span.start, span.dt)
        self.sampled = self._timeline.sampled
        mean = Terms.mean([mean_over(overlaps)], [1.0])  # which makes an operator of bare words
        flow = self._flow(self.problem.under(mean), span._replace(resolve=False))
        # The first term of Magnus's series is exact, and these bound the rest.
        strayed = _straying(self.problem.varying, overlaps, mean)
        flow.held_still += math.expm1(min(strayed * (mean.linear.bound * span.dt + strayed / 2), 1))
        flow.unresolved += unresolved_over(overlaps)
        return flow

    def _flow(self, problem: Problem, span: Span) -> Flow:
        if not problem.source:
            return Flow(problem, span.dt)
        integral = source_integral(problem, self._horizon)
        gain = integral.over(span.start, span.dt, resolve=span.resolve)
        flow = DrivenFlow(problem, span.dt, gain, self.log_constant)
        flow.held_still = self._missed_gain(problem, span, gain) * ratio(0.0, self.log_constant)
        return flow

    def _missed_gain(self, problem: Problem, span: Span, gain: Gain) -> float:
        """What a source's mean lacks over a step, and what H makes of its changes."""
        if not problem.source or not problem.source.varying:
            return 0.0
        count = max(math.ceil(SEARCH * span.dt / max(self._horizon, span.end)), _FEWEST_LOOKS)
        samples = sampled(problem.source, _middles(span.start, span.dt, count))
        strayed = span.dt * np.linalg.norm(samples - gain.rate, axis=1).mean()
        decay = min(problem.operator.bound * span.dt / 2, 2)
        return length(gain.best - gain.rate * span.dt) + float(decay * strayed)


def _straying(H: Varying, overlaps: list[Overlap], mean: Terms) -> float:
    """∫‖H − mean‖ dt over a step."""
    total = 0.0
    for piece, start, span in overlaps:
        count = math.ceil(_FEWEST_LOOKS * span / piece.longest)
        count = max(count, _FEWEST_LOOKS)
        for time in _middles(start, span, count).tolist():
            total += H(time).distance(mean) * span / count
    return total


def _middles(start: float, span: float, count: int) -> Array:
    return start + span * (np.arange(count) + 0.5) / count
