"""The error bars and the saved figures of a run with no simulation, from measured numbers alone."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from pl_qite.engine.observing import Ratios, Sensitivity
from pl_qite.engine.run import Run, Transition
from pl_qite.evolution.flow import DrivenFlow
from pl_qite.history.record import ErrorParts, Snapshot
from pl_qite.measurement.gauge import Gauge
from pl_qite.pde.extent import lowest_rate
from pl_qite.problem.observables import Forms
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import EPSILON, Array, ratio

_HOPELESS = 1e6  # a relative error past which its size says nothing more


class MeasuredErrors:
    """Adds up the bounds that the steps report, in units of the state's length.

    Nothing is known of the modes that an error lies in, so each is taken to fade only as fast as
    H's slowest mode can. That makes the sum a bound, and a loose one.

    Attributes:
        bound: on the error of the field.
        source_errors: what the steps have missed of a source or of H(t), and what nothing resolved.
    """

    vector: Array | None = None  # of the noise, which nothing knows here
    norm_drift = 0.0  # nor this

    def __init__(self, misfit: float = 0.0) -> None:
        """``misfit`` is the error of the first state."""
        self.bound = misfit
        self.source_errors = np.zeros(2)
        self._in_carrier = 0.0  # a bound on the error in a source's carrier, which never fades
        self._variances = np.zeros(2)  # of the state's angle in one direction, and of its log norm
        self._lowest_rate = functools.lru_cache(maxsize=1)(lowest_rate)

    def follow(self, transition: Transition) -> None:
        flow, move = transition.flow, transition.move
        fading = ratio(-self._lowest_rate(flow.problem.operator) * flow.dt, move.log_factor)
        lasting, fed = ratio(0.0, move.log_factor), 0.0
        missed = flow.held_still * max(fading, lasting)
        # A residual is the root of a difference of squares, so rounding hides one under this.
        hidden = math.sqrt(EPSILON) * flow.problem.operator.bound * flow.dt
        added = move.residual + hidden + missed + flow.unresolved
        if isinstance(flow, DrivenFlow):
            feed = abs(flow.source()).max() * math.sqrt(flow.problem.register.slots)
            fed = flow.dt * feed * max(fading, lasting) * self._in_carrier
            self._in_carrier = min(self._in_carrier * lasting + added, _HOPELESS)
        self.bound = min(self.bound * fading + fed + added, _HOPELESS)
        self.source_errors = self.source_errors + (missed, flow.unresolved)  # noqa: RUF005
        turning, stretching, kept = move.noise
        self._variances = self._variances * (kept**2, 1) + (turning**2, stretching**2)

    def scatter(self, run: Run, number: Sensitivity) -> float:
        return math.sqrt(self._variances @ np.square([number.to_turning, number.to_length]))

    def memory(self) -> dict[str, Array]:
        bounds = [self.bound, self._in_carrier, *self._variances]
        return {"measured_errors": np.array(bounds), "source_errors": self.source_errors}

    def restore(self, memory: Mapping[str, Array]) -> None:
        self.bound, self._in_carrier = memory["measured_errors"][:2].tolist()
        self._variances, self.source_errors = memory["measured_errors"][2:], memory["source_errors"]


class NormAndEnergy:
    """The part of a saved time that stands in for the field, when that is not read."""

    def __init__(self, problem: Problem, errors: MeasuredErrors) -> None:
        self._forms, self._errors = Forms(problem), errors
        self._squared_norm = Gauge([self._forms.squared_norm.words])
        self._energy = functools.lru_cache(maxsize=1)(self._energy_of)
        scales = problem.layout.scales
        self._largest_scale = 1.0 if scales is None else float(scales.max())

    def added_to(self, snapshot: Snapshot, run: Run) -> Snapshot:
        if run.empty:
            return snapshot._replace(energy=(0.0, 0.0))
        (squared,), _ = self._squared_norm.read(functools.partial(run.reader.means, run.circuit))
        (energy,) = self._energy(run.problem.at(run.time)).measure(run)
        size, error = math.sqrt(max(squared, 0)), self._errors.bound * self._largest_scale
        relative = error / max(size - error, error / _HOPELESS) if error else 0.0
        return snapshot._replace(
            length=size,
            energy=(float(np.asarray(energy.fixed).real), float(energy.fixed_std)),
            error=ErrorParts(across=relative),
        )

    def _energy_of(self, problem: Problem) -> Ratios:
        return Ratios([self._forms.energy(problem.terms)], self._errors)
