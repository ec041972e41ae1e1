"""Sources and wall values, and what they add to the field over a step."""

import contextlib
import functools
import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pl_qite.evolution.propagators import Propagator
from pl_qite.pde.operators import GridOperator, Operator
from pl_qite.pde.sampling import InTime, sample
from pl_qite.support.arrays import Array, length, step_key
from pl_qite.support.types import FieldLike, Numbers

# Fractions of a step. The ends are nudged inward, so a switch exactly between steps is exact.
_NUDGE = 1e-10
LINEAR = np.array([_NUDGE, 1 - _NUDGE])
CUBIC = np.array([_NUDGE, 0.29, 0.67, 1 - _NUDGE])
_CHEBYSHEV = (1 - np.cos(np.pi * (np.arange(9) + 0.5) / 9)) / 2
_PROBES = np.linspace(_NUDGE, 1 - _NUDGE, 33)

_TOLERANCE = 1e-9  # of the source, and so below what a step discards by default
_MOST_PIECES = 1024  # enough for some thirty jumps in one step


@dataclass(frozen=True, eq=False)
class Source:
    """The term s(t) in df/dt = −Hf + s(t), as a flat field: a steady part and varying parts."""

    steady: Array
    varying: Sequence[Callable[[float], Array]]

    def at(self, time: float) -> Array:
        return sum((part(time) for part in self.varying), self.steady)

    def peak(self, times: Array) -> Array:
        """s where it is strongest, from a survey of the whole run."""
        return max(map(self.at, survey_times(times) if self.varying else [0.0]), key=length)


def survey_times(times: Array) -> list[float]:
    """Times that stand for a whole run: some of those saved, and others that follow no period."""
    scattered = np.arange(1, 65) * (np.sqrt(5) - 1) / 2 % 1 * times[-1]
    return np.unique([0.0, *times[:: len(times) // 64 + 1], times[-1], *scattered]).tolist()


Sampler = Callable[[Callable[..., Numbers], Sequence[Array], str], Callable[[float], Array]]


def gather_source(
    H: Operator, source: FieldLike | None, coordinates: Sequence[Array], in_time: Sampler = InTime
) -> Source | None:
    """The source together with H's wall values; ``None`` if both are zero."""
    steady, varying = np.zeros(math.prod(map(len, coordinates))), []
    if callable(source):
        varying.append(in_time(source, coordinates, "source"))
    elif source is not None:
        steady = sample(source, coordinates, "source").ravel()
    if isinstance(H, GridOperator):
        for (axis, end), weights in H.walls.items():
            value = H.grid.axes[axis].boundary[end].imposed
            others = [points for other, points in enumerate(coordinates) if other != axis]
            name = f"The {('left', 'right')[end]} wall of axis {axis}"
            if callable(value):
                varying.append(functools.partial(_weighted, -weights, in_time(value, others, name)))
            else:
                steady = steady - weights @ sample(value, others, name).ravel()
    return Source(steady, varying) if varying or steady.any() else None


def _weighted(weights: sparse.csr_array, values: Callable[[float], Array], time: float) -> Array:
    return weights @ values(time)


class SourceIntegral:
    """∫ e^(−H(t+Δt−τ)) s(τ) dτ over a step, exact in H for a polynomial fitted to s."""

    def __init__(self, source: Source, propagator: Propagator) -> None:
        self._source = source
        self._propagator = propagator
        self._rest = np.zeros(source.steady.size)
        self._steady: dict[float, Array] = {}

    def through(self, nodes: Array, time: float, dt: float) -> Array:
        """The response to the polynomial that meets s at the fractions ``nodes`` of the step."""
        if self._source.varying:
            return self._propagator.respond(self._rest, self._fit(nodes, time, dt), dt)
        key = step_key(dt)
        if key not in self._steady:
            self._steady = {
                key: self._propagator.respond(self._rest, self._source.steady[None], dt)
            }
        return self._steady[key]

    def reach(self, peak: Array, span: float) -> float:
        """Roughly the largest field that a source as strong as ``peak`` builds in ``span``."""
        with np.errstate(over="ignore", invalid="ignore"), contextlib.suppress(OverflowError):
            return min(
                length(peak) * span, length(self._propagator.respond(self._rest, peak[None], span))
            )
        return length(peak) * span

    def resolved(self, time: float, dt: float) -> tuple[Array, float]:
        """The response to s itself, and the share of s that no polynomial followed.

        The step is bisected wherever a polynomial does not follow s, which also finds jumps.
        """
        if not self._source.varying:
            return self.through(LINEAR, time, dt), 0.0
        unresolved, total = self._unresolved(time, dt)
        pieces = [(-unresolved, total, time, dt)]
        while unresolved > _TOLERANCE * total and len(pieces) < _MOST_PIECES:
            *_, start, span = heapq.heappop(pieces)
            for half in (start, start + span / 2):
                half_unresolved, half_total = self._unresolved(half, span / 2)
                heapq.heappush(pieces, (-half_unresolved, half_total, half, span / 2))
            unresolved, total = (
                -sum(piece[0] for piece in pieces),
                sum(piece[1] for piece in pieces),
            )
        field = self._rest
        for *_, start, span in sorted(pieces, key=lambda piece: piece[2]):
            field = self._propagator.respond(field, self._fit(_CHEBYSHEV, start, span), span)
        return field, unresolved / total if total else 0.0

    def _fit(self, nodes: Array, time: float, dt: float) -> Array:
        samples = np.array([self._source.at(time + node * dt) for node in nodes.tolist()])
        return np.linalg.solve(np.vander(nodes, increasing=True), samples)

    def _unresolved(self, time: float, dt: float) -> tuple[float, float]:
        """The integrals of ‖s − its polynomial‖ and of ‖s‖ over a piece."""
        polynomial, unresolved, total = self._fit(_CHEBYSHEV, time, dt), 0.0, 0.0
        for probe in _PROBES.tolist():
            source = self._source.at(time + probe * dt)
            unresolved += length(source - probe ** np.arange(len(polynomial)) @ polynomial)
            total += length(source)
        return unresolved * dt / len(_PROBES), total * dt / len(_PROBES)
