"""What a source adds to the field over one step."""

from typing import NamedTuple, Protocol

import numpy as np

from pl_qite.evolution.source_pieces import NUDGE, SEARCH, pieces, sampled
from pl_qite.problem.problem import Problem
from pl_qite.problem.source import Source
from pl_qite.support.arrays import Array, length, step_key

_CUBIC = np.array([NUDGE, 0.29, 0.67, 1 - NUDGE])  # fractions of a step, unevenly spaced
_NEARLY_STRAIGHT = 1e-3  # a source that bends less within a step is followed well by a cubic


class Gain(NamedTuple):
    """∫ e^(−H(t+Δt−τ)) s(τ) dτ over a step."""

    used: Array  # as the step takes it
    best: Array  # as well as it is known; the same array if the step resolves the source
    rate: Array  # the value of s that stands for the step, for a first-order method
    unresolved: float  # the share of s that no polynomial followed


class Responder(Protocol):
    def respond(self, field: Array, polynomial: Array, span: float, /) -> Array:
        """The field after a span, under a source that is a polynomial in the share of it passed."""


class _WithoutDecay:
    """Stands in for the propagator where a method needs only the source's ``rate``."""

    def respond(self, field: Array, polynomial: Array, span: float, /) -> Array:
        return field + (span / np.arange(1, len(polynomial) + 1)) @ polynomial


def source_integral(problem: Problem, horizon: float) -> "SourceIntegral":
    """The integral of a problem's source, which builds no propagator under ``simulate=False``."""
    assert problem.source
    responder = problem.propagator if problem.simulate else _WithoutDecay()
    return SourceIntegral(problem.source, responder, horizon)


class SourceIntegral:
    """Integrates exactly in H, for polynomials fitted to the source."""

    def __init__(self, source: Source, propagator: Responder, horizon: float) -> None:
        self._source, self._propagator, self._horizon = source, propagator, horizon
        self._rest = source.steady * 0.0
        self._steady: dict[float, Gain] = {}

    def over(self, time: float, dt: float, *, resolve: bool) -> Gain:
        """A step's gain: from the source at its two ends, unless it is to ``resolve`` it."""
        spacing = max(self._horizon, time + dt) / SEARCH
        if not self._source.varying:
            if (key := step_key(dt)) not in self._steady:
                steady = self._source.steady
                gained = self._propagator.respond(self._rest, np.array([steady]), dt)
                self._steady = {key: Gain(gained, gained, rate=steady, unresolved=0.0)}
            return self._steady[key]
        if resolve:
            return self._resolved(time, dt, spacing)
        samples = sampled(self._source, time + dt * _CUBIC)
        line = np.array([samples[0], samples[-1] - samples[0]])
        bend = length(samples - np.vander(_CUBIC, 2, increasing=True) @ line)
        if dt * np.diff(_CUBIC).max() <= spacing and bend <= _NEARLY_STRAIGHT * length(samples):
            cubic = np.linalg.solve(np.vander(_CUBIC, increasing=True), samples)
            best, unresolved = self._propagator.respond(self._rest, cubic, dt), 0.0
        else:
            _, best, _, unresolved = self._resolved(time, dt, spacing)
        used = self._propagator.respond(self._rest, line, dt)
        return Gain(used, best, self._source.at(time + dt / 2), unresolved)

    def _resolved(self, time: float, dt: float, spacing: float) -> Gain:
        field, mean, size, unresolved = self._rest, self._rest, 0.0, 0.0
        for piece in pieces(self._source, time, dt, spacing):
            field = self._propagator.respond(field, piece.polynomial, piece.span)
            powers = np.arange(1, len(piece.polynomial) + 1)
            mean = mean + (piece.span / dt / powers) @ piece.polynomial
            size, unresolved = size + piece.size, unresolved + piece.unresolved
        return Gain(field, field, mean, unresolved / size if size else 0.0)
