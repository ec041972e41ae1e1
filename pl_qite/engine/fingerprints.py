"""What a checkpoint keeps of a call, to tell whether a later call asks for the same run."""

import dataclasses
import json
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from pl_qite.evolution.flow import DrivenFlow, Flow
from pl_qite.evolution.source_integral import Gain, source_integral
from pl_qite.history.npz import FORMAT_VERSION, Segment
from pl_qite.history.record import Record
from pl_qite.methods.base import Method
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.word_sum import WordSum
from pl_qite.problem.integral_weights import Weighting
from pl_qite.problem.observables import Ratio
from pl_qite.problem.problem import Problem
from pl_qite.problem.source import Source, survey_times
from pl_qite.states.mps import State
from pl_qite.support.arrays import EPSILON, Array, checksums, length
from pl_qite.templates.block_sequence import BlockSequence

_SAME = 1e-11  # another machine may sample the same callable differently in the last digits
_SAME_GAIN = 1e-7  # which may in turn lead it to bisect a source in other places
_HARMLESS = 1e-9  # a change in H, times the length of the run, that no result shows


class Fingerprints:
    """The call's plan, checksums of the source at some times, and those of each step's gain."""

    def __init__(
        self,
        method: Method,
        wires: Sequence[Hashable],
        times: Array | None,
        dt: float | None,
        observables: Mapping[str, Ratio | Weighting],
        purpose: str = "solve",
    ) -> None:
        self._names = tuple(observables)
        parts = (part for observable in observables.values() for part in observable.parts())
        self._observables = np.array(list(map(checksums, parts)))
        self._purpose, self._settings = purpose, method.settings(wires)
        self._method, self._times = method, np.empty(0) if times is None else times
        self._dt = np.array([dt or 0.0])
        self._stored: Segment = {}
        self._surveyed: list[Array] = []  # rows: a time, then checksums
        self.gains: list[Array] = []  # rows: a step's start, its Δt, whether it resolved; checksums
        self.first_version = FORMAT_VERSION

    def survey(self, problem: Problem) -> None:
        if source := problem.source:
            times = survey_times(self._times if self._times.size else np.zeros(1))
            self._surveyed = [np.append(time, checksums(source.at(time))) for time in times]

    def add_step(self, flow: Flow, time: float, *, resolve: bool, sampled: Iterable[float]) -> None:
        if flow.problem.varying:
            self.gains += [
                np.append([t, 0, 0], _checksums_at(flow.problem, t)) for t in sorted(sampled)
            ]
        elif isinstance(flow, DrivenFlow) and flow.problem.source and flow.problem.source.varying:
            self.gains.append(np.append([time, flow.dt, resolve], _gain_checksums(flow.gain)))

    def plan(self) -> Segment:
        return {
            "plan_method": np.array(json.dumps(self._settings, default=repr)),
            "plan_purpose": np.array(self._purpose),
            "plan_times": self._times,
            "plan_dt": self._dt,
            "plan_observables": self._observables,
            "first_version": np.array(self.first_version),
            "source_sketches": np.array(self._surveyed),
        }

    def read(self, chain: list[Segment]) -> None:
        self._stored = {name: chain[0][name] for name in ("plan_method", "plan_times", "plan_dt")}
        self._stored["plan_purpose"] = chain[0].get("plan_purpose", np.array("solve"))
        self._stored["plan_observables"] = chain[0].get("plan_observables", np.empty(0))
        self.first_version = int(chain[0].get("first_version", 1))
        self._surveyed = [row for segment in chain for row in segment.get("source_sketches", ())]
        self.gains = [row for segment in chain for row in segment.get("source_gains", ())]

    def difference(self, problem: Problem, record: Record) -> str | None:
        """The first argument in which the file's run and this call differ."""
        if str(self._stored["plan_purpose"]) != self._purpose:
            return "the function or its tolerance"
        ours, theirs = problem.register, record.register
        if not ours.embedding.same_as(theirs.embedding):
            return "the grid"
        horizon = float(self._times[-1]) if self._times.size else math.inf
        if problem.simulate != record.simulated:
            return "simulate"
        if (
            not _same_operator(problem.operator, record.operator, horizon)
            or bool(problem.varying) != record.varying
        ):
            return "H"
        if problem.varying and not all(
            _same(_checksums_at(problem, row[0].real), row[3:]) for row in self.gains
        ):
            return "H or the source"
        if type(ours) is not type(theirs):
            return "the form of the data or the kind of device"
        if problem.layout.baseline != record.layout.baseline:
            return "baseline"
        if not _same(problem.initial, record.initial) or not _same_gates(problem, record):
            return "initial"
        kept = self._stored["plan_observables"]
        if self._names != record.observables or not all(map(_same, kept, self._observables)):
            return "observables"
        stored = _defaults(self._method) | json.loads(str(self._stored["plan_method"]))
        if stored != json.loads(str(self.plan()["plan_method"])):
            return "method"
        if not _same(self._stored["plan_times"], self._times):
            return "t_end or times"
        if not _same(self._stored["plan_dt"], self._dt):
            return "dt"
        same_wires = ours.sourced == theirs.sourced
        if not same_wires or (problem.source and not self._same_source(problem, problem.source)):
            return "the source or a wall value"
        return None

    def _same_source(self, problem: Problem, source: Source) -> bool:
        resampled = [checksums(source.at(float(row[0].real))) for row in self._surveyed]
        if not _same(np.array(resampled), np.array([row[1:] for row in self._surveyed])):
            return False
        integral = source_integral(problem, self._times.max(initial=0))
        for row in () if problem.varying else self.gains:
            time, dt, resolve = row[:3].real.tolist()
            gain = integral.over(time, dt, resolve=bool(resolve))
            if not _same(_gain_checksums(gain), row[3:], _SAME_GAIN):
                return False
        return True


def _checksums_at(problem: Problem, time: float) -> Array:
    """Those of a varying H, and of the source."""
    now = problem.at(time)
    if now.words is not None and not problem.simulate and not now.source:
        return checksums(now.words.table().ravel())
    probe = np.cos(np.arange(now.operator.size) ** 1.5)
    source = now.source.at(time) if now.source else 0 * probe
    return np.append(checksums(now.operator.apply(probe)), checksums(source))


def _gain_checksums(gain: Gain) -> Array:
    return np.append(checksums(gain.used), checksums(gain.best))


def _defaults(method: Method) -> dict[str, object]:
    """The options that a file from before they existed is taken to have."""
    fields: Iterable[dataclasses.Field] = getattr(method, "__dataclass_fields__", {}).values()
    return {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}


def _same_operator(ours: AxisSum, theirs: AxisSum, horizon: float) -> bool:
    """Equal to rounding, or too close to matter. On a stiff grid a small share can matter a lot."""
    if isinstance(ours, WordSum) and isinstance(theirs, WordSum):
        return _same(ours.words.table(), theirs.words.table(), 8 * EPSILON)
    if set(ours.parts) == set(theirs.parts):
        pairs = [(part, theirs.parts[axis]) for axis, part in ours.parts.items()]
    else:
        pairs = [(ours.matrix(), theirs.matrix())]
    harmless = _HARMLESS / (horizon or 1.0)
    return all(abs(a - b).max() <= max(8 * EPSILON * abs(a).max(), harmless) for a, b in pairs)


def _same_gates(problem: Problem, record: Record) -> bool:
    """Whether the user's own first gates, if the run keeps them, are those of the file."""
    if problem.preparation is None or record.preparation is None:
        return not isinstance(record.preparation, BlockSequence)
    ours, theirs = problem.preparation.blocks(), record.preparation.blocks()
    return len(ours) == len(theirs) and all(
        a[1] == b[1] and _same(a[0], b[0]) for a, b in zip(ours, theirs, strict=True)
    )


def _same(ours: State, theirs: State, tolerance: float = _SAME) -> bool:
    return ours.shape == theirs.shape and length(ours - theirs) <= tolerance * length(ours)
