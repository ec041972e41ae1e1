"""One step of ``VariationalQITE``.

The circuit is measured about halfway along the step, as the step before it predicts. That makes
the step of second order in the angles, with no further circuit.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pl_qite.evolution.flow import Flow
from pl_qite.measurement.reader import Reader
from pl_qite.methods.ansatze import Ansatz, Chart, ansatz_of, values_of
from pl_qite.methods.base import Move, Scheme
from pl_qite.methods.growth import Growth
from pl_qite.methods.long_scheme import LongScheme
from pl_qite.methods.long_step import LongStep, Smoothing, Subspace, evenly
from pl_qite.methods.pace import DESCENDING, FOLLOWING, Pace
from pl_qite.methods.pool_system import Powers
from pl_qite.methods.subspaces import Survey
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, length, log
from pl_qite.templates.ansatz import AnsatzCircuit
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import Circuit

_SHIFT, _NOISE_FILTER = 1e-4, 3.0  # the default regularisation; the latter is over √shots
_KEEPING = 0.05  # the distance in half-angles within which T is kept
_STEPS_AHEAD = 20  # over which a new rotation has to be worth its CNOTs
_OVERSHOT, _RECOVERY = 4.0, 0.7  # the factors on friction after a rise in energy, and otherwise
_ROUNDING = 1e-12
_WORSE, _PATIENCE = 1.5, 4  # after a fruitless search for rotations: the residual, or the steps


class _Memory(NamedTuple):
    """What a step leaves for the next. Angles are the global phase, and then the parameters."""

    lead: Array = np.zeros(1)  # by which the angles that it measured lay ahead of its start
    onward: Array = np.zeros(1)  # their predicted change over the time ``planned``
    planned: float = 0.0
    elapsed: float = 0.0
    energy: float = math.inf
    caution: float = 1.0  # the factor on the pace's friction
    fruitless: float = 0.0  # the residual at which a search last found no rotation
    waited: int = 0  # the steps since the last search
    T: Array = np.empty((0, 0))
    T_at: Array = np.empty(0)  # the signature of the circuit and the H for which it was measured
    smoothing: Array = np.zeros(3)

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> "_Memory":
        return cls._make(arrays[name][()] for name in cls._fields) if arrays else cls()

    def arrays(self) -> dict[str, Array]:
        return {name: np.asarray(value) for name, value in self._asdict().items()}


class _Position(NamedTuple):
    """The point at which a step measures."""

    template: AnsatzCircuit
    chart: Chart
    survey: Survey

    def along_chart(self, lead: Array) -> Array:
        """A change in the angles, as one along the chart. Those that are new have none."""
        to_params = self.chart.to_params
        return np.linalg.pinv(to_params)[:, : len(lead)] @ lead


class VariationalScheme(LongScheme):
    def __init__(
        self,
        problem: Problem,
        ansatz: Ansatz,
        growth: Growth | None,
        regularization: float | None,
        pace: Pace = FOLLOWING,
    ) -> None:
        super().__init__(problem)
        self._ansatz, self._growth, self._r, self._pace = ansatz, growth, regularization, pace

    def for_ground_search(self) -> Scheme:
        return VariationalScheme(self.problem, self._ansatz, self._growth, self._r, DESCENDING)

    def prepare(self, state: State, shots: int | None) -> Template:
        return self._ansatz.prepare(state)

    def prepare_unaided(self, state: State, shots: int | None) -> tuple[Template, float]:
        return self._ansatz.prepare_unaided(state, self.problem.preparation)

    def fitted(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        memory, span, H = _Memory.of(self.remembered), flow.dt, self.powers(flow)
        limit, planned = self._pace.angle(circuit.steps), evenly(span, memory.planned or span)
        lead = self._pace.lead * memory.onward * planned / (memory.planned or span)
        now = ansatz_of(circuit)
        at = self._position(
            circuit, reader, H, self._ansatz.template(now.links, values_of(now) + lead)
        )
        if not memory.planned and at.survey.squared_speed:
            planned = min(span, limit / math.sqrt(at.survey.squared_speed))
        r = _NOISE_FILTER * at.survey.tangents.noise or _SHIFT
        smoothing = Smoothing(r if self._r is None else self._r, at.survey.noise)
        tau = max(_STEPS_AHEAD * planned, memory.elapsed, self._pace.least_tau / (H.bound or 1.0))
        memory = self._cautioned(memory, at.survey)
        pace = self._pace.with_caution(memory.caution)
        at, subspace, memory = self._measured(at, H, pace, smoothing, tau, memory)

        subspace = subspace.combined(at.chart.weights)
        step, dt = pace.step(subspace, smoothing, span, limit, H.bound, at.along_chart(lead))
        planned = step.longest(span, self._pace.angle(circuit.steps + 1), since=dt)
        memory = memory._replace(
            lead=lead,
            onward=at.chart.to_params @ (step.angles(dt + planned) - step.angles(dt)),
            planned=planned,
            elapsed=memory.elapsed + dt,
            smoothing=np.array(step.smoothing),
        )
        return self._move(circuit, at, step, dt)._replace(memory=memory.arrays())

    def refitted(self, circuit: Circuit, reader: Reader, flow: Flow, move: Move) -> Move:
        memory, after = _Memory.of(move.memory), ansatz_of(move.circuit)
        values = values_of(ansatz_of(circuit)) + memory.lead
        at = self._position(
            circuit, reader, self.powers(flow), self._ansatz.template(after.links, values)
        )
        subspace = at.survey.subspace(at.chart.directions).combined(at.chart.weights)
        step = LongStep(subspace, Smoothing(*memory.smoothing), at.along_chart(memory.lead))
        return self._move(circuit, at, step, flow.dt)

    def advice(self) -> str:
        remedy = "give the ansatz more gates, or leave it out"
        if self._growth:
            remedy = f"raise max_cnots={self._growth.max_cnots}"
            if self._growth.domain < self.problem.register.qubits:
                remedy += f" or domain={self._growth.domain}"
        if self._r and self._r > _SHIFT:
            remedy += f"; or lower regularization={self._r:g}"
        if Smoothing(*_Memory.of(self.remembered).smoothing).noise:
            return f"Raise shots, since noise hides the finer directions; or else {remedy}."
        return f"In VariationalQITE, {remedy}; or lower dt."

    def _position(
        self, circuit: Circuit, reader: Reader, H: Powers, template: AnsatzCircuit
    ) -> _Position:
        real = circuit.real and H.h.real
        chart = self._ansatz.chart(template, real=real)
        tangents = reader.tangents(circuit.then(template), chart.directions, real=real)
        return _Position(template, chart, Survey(tangents, H, real=real))

    def _cautioned(self, memory: _Memory, survey: Survey) -> _Memory:
        rose = survey.energy.real > memory.energy + survey.noise + _ROUNDING * abs(survey.offset)
        caution = memory.caution * (_OVERSHOT if rose and self._pace.wary else _RECOVERY)
        return memory._replace(energy=survey.energy.real, caution=max(caution, 1.0))

    def _measured(
        self,
        at: _Position,
        H: Powers,
        pace: Pace,
        smoothing: Smoothing,
        tau: float,
        memory: _Memory,
    ) -> tuple[_Position, Subspace, _Memory]:
        """The subspace, once the circuit has any new rotations that it needs."""
        survey, directions, signature = at.survey, at.chart.directions, _signature(at.template, H)
        kept = signature.shape == memory.T_at.shape and length(signature - memory.T_at) < _KEEPING
        subspace = survey.subspace(directions, T=memory.T if kept else None)
        straying = subspace.least_residual(smoothing)
        due = straying > _WORSE * memory.fruitless or memory.waited >= _PATIENCE
        smoothing = smoothing._replace(friction=pace.friction * straying)
        growth = (
            self._growth if due and self._growth and self._growth.has_room(at.template) else None
        )
        if not (growth and pace.wants_more(subspace, smoothing, tau, H.bound)):
            memory = memory._replace(waited=memory.waited + 1)
        else:
            if kept:  # an old T would make old directions look new
                subspace, kept = survey.subspace(directions), False
            added = growth.rotations(survey, subspace, at.template, tau, smoothing, self._pace)
            memory = memory._replace(fruitless=0.0 if added else straying, waited=1)
            template = self._ansatz.template([*at.template.links, *added], values_of(at.template))
            at = at._replace(
                template=template, chart=self._ansatz.chart(template, real=survey.real)
            )
            subspace = survey.extended(subspace, at.chart.directions)
        if not kept:
            memory = memory._replace(T=subspace.excess[1:, 1:], T_at=_signature(at.template, H))
        return at, subspace, memory

    def _move(self, circuit: Circuit, at: _Position, step: LongStep, dt: float) -> Move:
        before, energy = values_of(ansatz_of(circuit)), at.survey.energy
        values = at.chart.to_params @ step.angles(dt)
        values[: len(before)] += before
        values[0] += 2 * energy.imag * dt
        template = self._ansatz.template(at.template.links, values)
        return Move(
            circuit=circuit.then(template),
            templates=(template,),
            log_factor=step.log_factor(dt),
            log_linear=log(1 - 2 * dt * energy.real),
            start=None,
            residual=step.error(dt),
            noise=at.survey.step_noise(dt),
            dt=dt,
        )


def _signature(template: AnsatzCircuit, H: Powers) -> Array:
    """What T depends on: half of each angle, H's coefficients over their size, and that size."""
    angles = [link.angle / 2 for link in template.links[1:]]
    size = length(H.h.coefficients) or 1.0
    return np.concatenate([angles, H.h.coefficients / size, [math.log(size)]])
