"""Ground states: imaginary time evolution until the energy settles."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qml

from pl_qite import limits, schedule
from pl_qite.accuracy import WORRYING_ERROR
from pl_qite.arrays import EPSILON, Array, length, unit
from pl_qite.errors import SolveError, warn
from pl_qite.flow import Flow
from pl_qite.inputs import as_flag, as_positive, as_real
from pl_qite.measurement.cost import Cost
from pl_qite.measurement.meter import Meter, misfit_message
from pl_qite.methods.base import Method, Scheme
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.problem import Problem, field_wires, pose
from pl_qite.progress import as_progress, counting
from pl_qite.run import as_method, equip
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep

_GROWTH = 4.0  # of Δt from one step to the next, where a step of any size is exact
_LONG = 1e5  # the time, over 1/‖H‖, by which even a close excited state has shown itself
_MOST_GROWING_STEPS = 40
_MOST_STEPS = 10_000  # when no t_end is given


@dataclass(eq=False, repr=False)
class GroundState:
    """The result of ``ground_state``.

    Attributes:
        energy: the last measured energy.
        energies: the energy at the start and after each step.
        times: the imaginary time of each.
        converged: whether the energy settled, at a state that is near an eigenstate.
        state: the normalised state as read from the device, in the grid's shape.
        wires: the register.
        cost: as for a ``Solution``.
    """

    energies: Array
    times: Array
    converged: bool
    state: Array | None  # ``None`` only in the ``solution`` of a ``SolveError``
    wires: list[Any]
    cost: Cost
    _preparation: FieldPrep
    _steps: list[Template] = field(default_factory=list)

    @property
    def energy(self) -> float:
        return float(self.energies[-1]) if len(self.energies) else math.nan

    def circuit(self, *, fuse: bool = True) -> None:
        """Inside a QNode, queue the templates that prepare the state."""
        Circuit.of(self._preparation, self._steps, fuse=as_flag(fuse, "fuse")).queue(self.wires)

    def __repr__(self) -> str:
        return (
            f"<GroundState: energy {self.energy:.10g}, {'' if self.converged else 'not '}converged "
            f"after {max(len(self.times) - 1, 0):,} steps, {self.cost.circuits:,} circuits>"
        )


@qml.QueuingManager.stop_recording()
def ground_state(
    H: Any,
    initial: Any = None,
    *,
    dt: float | None = None,
    t_end: float | None = None,
    tolerance: float = 1e-9,
    wires: Any = None,
    method: Method | None = None,
    device: Any = None,
    shots: int | None = None,
    measure: str = "auto",
    fuse: bool = True,
    progress: bool | None = None,
) -> GroundState:
    """Evolve in imaginary time until the measured energy settles, or to ``t_end``.

    Args:
        H: a Hermitian ``GridOperator`` or PennyLane operator.
        initial: the start. The default is a fixed random product state, which no symmetry of H
            keeps from the ground state. A start of your own stays in its symmetry sector.
        dt: the step. With ``None``, ``StaircaseQITE`` takes ever longer steps, and ``TrotterQITE``
            a fifth of its stability limit.
        t_end: the latest time at which to stop.
        tolerance: the relative change under which the energy has settled. Under shots it is at
            least the shot noise.
        wires, method, device, shots, measure, fuse, progress: as for ``solve``.

    Warns:
        AccuracyWarning: if the run has not converged.

    >>> found = pq.ground_state(qml.Z(0) @ qml.Z(1) + qml.X(0))
    >>> round(found.energy, 6), found.converged
    (-1.414214, True)
    """
    dt = None if dt is None else as_positive(dt, "dt")
    t_end = None if t_end is None else as_positive(t_end, "t_end")
    if as_real(tolerance, "tolerance") < 0:
        raise ValueError(f"tolerance must not be negative, got {tolerance}.")
    if dt and t_end:
        schedule.longest_step(np.array([t_end]), dt)
    progress, fuse = as_progress(progress), as_flag(fuse, "fuse")
    qubits = len(field_wires(H, wires))
    problem = pose(H, _generic_state(qubits) if initial is None else initial, wires=wires)
    _check(problem)
    scheme, meter = equip(problem, as_method(method), device, shots, measure)
    descent = _Descent(scheme, meter, dt, t_end, float(tolerance), fuse)
    try:
        with counting(progress, None) as tick:
            while not (outcome := descent.outcome()):
                descent.step()
                tick()
        result = descent.result(problem.register.field(meter.read(descent.circuit)))
    except Exception as error:
        raise SolveError(
            f"The search failed ({type(error).__name__}: {error}). This error's .solution holds "
            "the energies and the circuit so far.",
            descent.result(None),
        ) from error
    if meter.unexplained:
        warn(misfit_message(meter.unexplained))
    if problem_left := descent.shortfall(outcome):
        warn(f"ground_state has not converged: {problem_left}")
    result.converged = not problem_left
    return result


def _generic_state(qubits: int) -> Array:
    angles = np.random.default_rng(2).uniform(0.15, np.pi / 2 - 0.15, qubits)
    return functools.reduce(np.kron, np.column_stack([np.cos(angles), np.sin(angles)]))


def _check(problem: Problem) -> None:
    if not problem.operator.hermitian:
        raise ValueError("A ground state needs a Hermitian H. Use solve for a non-Hermitian one.")
    if problem.forcing:
        raise ValueError(
            "H has non-zero wall values, which a ground state cannot meet. Set them to zero, or "
            "use solve with a large t_end for the steady state."
        )
    if not problem.initial.any():
        raise ValueError("initial is all zeros, which is no state. Leave it None for the default.")


class _Descent:
    """The steps towards a ground state, and the rule for when to stop."""

    def __init__(
        self,
        scheme: Scheme,
        meter: Meter,
        dt: float | None,
        t_end: float | None,
        tolerance: float,
        fuse: bool,
    ) -> None:
        self._scheme, self._meter, self._tolerance = scheme, meter, tolerance
        self._problem = problem = scheme.problem
        self._spread = _spread(problem.operator) or 1.0
        self._growing = dt is None and scheme.exact_in_time
        limit = scheme.largest_dt(math.inf)
        self._dt = dt or (limit / 5 if math.isfinite(limit) else 1 / self._spread)
        self._t_end = t_end or math.inf
        if t_end and not self._growing:
            if not dt:
                schedule.check_chosen(self._dt, t_end)
            self._dt = t_end / float(schedule.steps_in(t_end, self._dt))
        schedule.check_stable(self._dt, limit)
        self._most = (
            _MOST_GROWING_STEPS if self._growing else limits.STEPS if t_end else _MOST_STEPS
        )
        self._preparation = scheme.prepare(
            problem.register.state(unit(problem.initial)), meter.shots
        )
        self.circuit = Circuit.start(self._preparation, fuse=fuse)
        self._steps: list[Template] = []
        self._times, self._lowest = [0.0], 0
        self._energies: list[float] = []

    def step(self) -> None:
        dt = min(self._dt, self._t_end - self._times[-1])
        move = self._scheme.step(self.circuit, self._meter, Flow(self._problem, dt))
        self.circuit = move.circuit
        self._steps += move.templates
        self._times.append(self._times[-1] + dt)
        self._dt *= _GROWTH if self._growing else 1

    def outcome(self) -> str | None:
        """Measure the energy, and say why to stop, if it is time to."""
        energies, time = self._energies, self._times[-1]
        energies.append(self._scheme.energy(self.circuit, self._meter))
        steps, ended = len(energies) - 1, time >= self._t_end - self._dt * schedule.SLACK
        self._lowest = steps if energies[-1] < energies[self._lowest] else self._lowest
        shots, bound = self._meter.shots, self._problem.operator.bound
        noise = self._spread / math.sqrt(shots) if shots else 64 * EPSILON * bound
        window = 1 if self._growing else max(2, steps // (2 if shots else 10))
        patience = min(_LONG, 3 * self._spread / noise if shots else _LONG) if self._growing else 3
        if steps >= window and (ended or time * self._spread >= patience):
            change = (
                np.ptp(energies[-1 - window :])
                if not shots
                else energies[-1 - window] - energies[-1]
            )
            if change <= self._tolerance * self._scale() + noise:
                return "settled"
        if ended:
            return (
                f"the energy was still changing at t_end={time:g}. Raise t_end, or leave it None."
            )
        if steps >= self._most:
            return f"the energy was still changing after {steps:,} steps. {self._scheme.advice()}"
        if self._t_end == math.inf and steps > 2 * self._lowest + 20:
            return f"the energy stopped falling but did not settle. {self._scheme.advice()}"
        return None

    def shortfall(self, outcome: str) -> str | None:
        """What keeps the result from counting as converged."""
        if outcome != "settled":
            return outcome
        # A method can stall short of any eigenstate. One Lanczos step bounds how far short.
        operator, state = self._problem.operator, self._problem.register.field(self.circuit.state)
        energy = operator.energy(state)
        residual = operator.apply(state) - energy * state
        if (size := length(residual)) > 64 * EPSILON * operator.bound:
            half_gap = (operator.energy(residual / size) - energy) / 2
            if (excess := math.hypot(half_gap, size) - half_gap) > WORRYING_ERROR * max(
                self._scale(), 1e-6 * self._spread
            ):
                remedy = "Raise shots." if self._meter.shots else self._scheme.advice()
                return f"the energy settled at least {excess:.2g} above the lowest. {remedy}"
        return None

    def result(self, state: Array | None) -> GroundState:
        register = self._problem.register
        return GroundState(
            np.array(self._energies),
            np.array(self._times[: len(self._energies)]),
            False,
            None if state is None else state.reshape(register.shape),
            list(register.wires),
            self._meter.backend.cost,
            self._preparation,
            self._steps,
        )

    def _scale(self) -> float:
        """The size of the energy, without a large constant that H may hold."""
        return min(abs(self._energies[-1]), self._spread)


def _spread(operator: AxisSum) -> float:
    """A bound on how far H's eigenvalues lie from their mean."""
    total = 0.0
    for part in operator.parts.values():
        diagonal = part.diagonal()
        total += (abs(part).sum(axis=1) - abs(diagonal) + abs(diagonal - diagonal.mean())).max()
    return float(total)
