"""The terms of each step for a run with no simulation, which never forms e^(−HΔt)."""

import math

import numpy as np

from pl_qite.evolution.dynamics import Dynamics, Span, start_with_carrier
from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_integral import source_integral
from pl_qite.problem.equation import Terms
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array
from pl_qite.templates.circuit import Circuit


class UnaidedDynamics(Dynamics):
    """Each flow holds only the means of H and of the source over its step."""

    def __init__(self, problem: Problem, times: Array | None) -> None:
        super().__init__(problem)
        self._times = np.zeros(1) if times is None else times

    def start(self) -> tuple[State, float]:
        if not self.problem.source:
            return super().start()
        state, log_length, self.log_constant = start_with_carrier(self.problem, self._times)
        return state, log_length

    def flow(self, circuit: Circuit, span: Span) -> Flow:
        problem, missed = self._mean_problem(span)
        flow = Flow(problem, span.dt)
        if problem.source:
            integral = source_integral(problem, float(self._times[-1]))
            resolve = span.resolve and not problem.varying
            gain = integral.over(span.start, span.dt, resolve=resolve)
            flow = DrivenFlow(problem, span.dt, gain, self.log_constant)
        flow.unresolved += missed
        return flow

    def _mean_problem(self, span: Span) -> tuple[Problem, float]:
        """The problem under H's mean, and a bound on the relative error of taking that for H."""
        H = self.problem.varying
        if not H:
            return self.problem, 0.0
        means = []
        for order in (3, 4):
            nodes, weights = np.polynomial.legendre.leggauss(order)
            self.sampled = (span.start + span.dt * (nodes + 1) / 2).tolist()
            means.append(Terms.mean(list(map(H, self.sampled)), (weights / 2).tolist()))
        first, last = H(self.sampled[0]), H(self.sampled[-1])
        unsure, change = (Terms.mean(pair, [1, -1]).linear.bound for pair in (means, [first, last]))
        commutator = change * means[-1].linear.bound * span.dt**2 / 4
        return self.problem.under(means[-1]), math.expm1(min(unsure * span.dt + commutator, 1))
