"""The choices made before a run: its method, its device, its reader and the form of its states."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from pl_qite.devices import opening
from pl_qite.devices.backend import Backend
from pl_qite.devices.hardware import Hardware
from pl_qite.devices.lowering import Fusion, Lowering, Replay, VectorFusion
from pl_qite.engine.run import ErrorTracker, Run
from pl_qite.evolution.dynamics import Dynamics
from pl_qite.history.record import Record
from pl_qite.measurement import fitted_noise, whole_state
from pl_qite.measurement.folding import FoldedOutcomes
from pl_qite.measurement.mitigated_reading import FromFoldedShots, FromMitigatedTable
from pl_qite.measurement.outcomes import Outcomes
from pl_qite.measurement.reader import DeviceReader, StateVectorReader, TensorReader
from pl_qite.measurement.samples import Samples
from pl_qite.measurement.shortening import Shortener
from pl_qite.measurement.train_samples import TrainSamples
from pl_qite.measurement.unaided import UnaidedReader
from pl_qite.methods.base import Method, Scheme, SimulatedCircuit
from pl_qite.methods.staircase import StaircaseQITE
from pl_qite.pde.field import Field
from pl_qite.problem.integral_weights import Weighting
from pl_qite.problem.observables import Ratio
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support import limits
from pl_qite.support.arrays import inner
from pl_qite.support.inputs import as_choice, as_instance
from pl_qite.support.types import Device, Measure
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.simulation import Simulation

_ROUTES = ("auto", "pauli", "bases", "state")
_LEAST_SAMPLED_TRAIN = 20  # qubits, up to which a vector is the quicker


class Start(NamedTuple):
    """A run before its first step."""

    record: Record
    residual: State  # by which the preparation misses the first state


def as_method(method: Method | None) -> Method:
    """The method given, or the default."""
    method = StaircaseQITE() if method is None else method
    return as_instance(
        method, "method", Method, "StaircaseQITE(), VariationalQITE() or TrotterQITE(domain=4)"
    )


def as_route(measure: Measure) -> str:
    return as_choice(measure, "measure", _ROUTES)


def prefers_train(
    method: Method, qubits: int, initial: object, device: object, shots: object, measure: object
) -> bool:
    """Whether to hold matrix product states, if the problem allows. Refuses what needs an array."""
    suits = method.takes_trains and measure != "state"
    if qubits > limits.QUBITS and not suits:
        cause = "measure='state'" if method.takes_trains else repr(method)
        raise ValueError(
            f"{cause} needs the whole state as an array, so it stops at {limits.QUBITS} qubits, "
            f"and this grid has {qubits}. Use the default method and measure, or a coarser grid."
        )
    sampled = shots is not None and isinstance(initial, Field) and qubits > _LEAST_SAMPLED_TRAIN
    return suits and (sampled or opening.is_tensor(device))


def is_exact(device: Device | Hardware | None, shots: object) -> bool:
    """Whether a device is known, before it is opened, to give no shot noise."""
    named = device is None or isinstance(device, str)
    return shots is None and (named or not getattr(device, "shots", True))


def check_unaided(method: Method, route: str, baseline: float) -> None:
    """Refuse what ``simulate=False`` cannot do."""
    if method.needs_simulation:
        raise ValueError(
            f"{type(method).__name__} fits its steps to a classical copy of the state, which "
            "simulate=False leaves out. Use method=PoolQITE() or method=VariationalQITE()."
        )
    if route == "state":
        raise ValueError(
            "measure='state' hands over the whole state, which simulate=False does without. Use "
            "measure='auto'."
        )
    if baseline:
        raise ValueError(
            f"baseline={baseline} needs the whole field to give norms and energies, and "
            "simulate=False does not read it. Subtract the baseline from your data instead."
        )


def spare_wires(
    method: Method, route: str, problem: Problem, observables: Mapping[str, Ratio | Weighting]
) -> int:
    """The wires beside the register. With no simulation, an ``Integral`` needs one too."""
    integrals = any(isinstance(each, Weighting) for each in observables.values())
    return max(method.spare_wires(route), integrals and not problem.simulate)


def can_check_grid(problem: Problem) -> bool:
    """Whether the field lies on a grid, and can be solved for classically as an array."""
    return problem.simulate and bool(problem.layout.axes) and not problem.register.train


def open_reader(
    problem: Problem,
    device: Device | Hardware | None,
    *,
    shots: int | None,
    seed: int | None,
    route: str,
    fuse: bool,
    spare: int = 0,
) -> DeviceReader:
    """The device, and the way to read it. No circuit runs."""
    register = problem.register
    if not problem.simulate:
        backend = Backend(device, shots, register, seed, lambda tensor: Replay(), spare)
        return UnaidedReader(_open_outcomes(backend, simulated=False))
    simulation = Simulation(register.prepared)

    def lowering(tensor: bool) -> Lowering:
        if not fuse:
            return Replay()
        return Fusion(simulation) if tensor or register.train else VectorFusion(simulation)

    backend = Backend(device, shots, register, seed, lowering, spare)
    if route == "state":
        _check_exact(backend)
        return StateVectorReader(Outcomes(backend), simulation, whole_state.FromStateVector())
    outcomes = _open_outcomes(backend, simulated=True)
    way = _way_to_read(outcomes, simulation)
    kind = TensorReader if backend.is_tensor or register.train else DeviceReader
    if backend.hardware and fuse:
        return kind(outcomes, simulation, way, Shortener(outcomes, simulation))
    return kind(outcomes, simulation, way)


def _open_outcomes(backend: Backend, *, simulated: bool) -> Outcomes:
    """``simulated`` says whether the run may simulate its gates, as a noise model has to."""
    mitigate = backend.hardware and backend.hardware.mitigate
    if not mitigate:
        return Outcomes(backend)
    if mitigate == "fold" or not simulated or backend.qubits > fitted_noise.MOST_QUBITS:
        return FoldedOutcomes(backend)
    return fitted_noise.FittedOutcomes(backend)


def _way_to_read(outcomes: Outcomes, simulation: Simulation) -> whole_state.WayToRead:
    backend, train = outcomes.backend, outcomes.backend.register.train
    if not backend.shots:
        if train or backend.is_tensor:
            return whole_state.ByUndoing(simulation)
        return whole_state.FromProbabilities()
    kind = TrainSamples if train else Samples
    if not isinstance(outcomes, FoldedOutcomes):
        return whole_state.FromSamples(kind)
    if kind.tabulates(backend.qubits):
        return FromMitigatedTable(outcomes)
    return FromFoldedShots(outcomes, kind)


def start_of(dynamics: Dynamics, scheme: Scheme, reader: DeviceReader) -> Start:
    """The record of a new run, with the template that prepares its first state."""
    state, log_start = dynamics.start()
    if not state.any():
        return Start(_record(dynamics.problem, None, log_start), state)
    preparation = scheme.prepare(state, reader.shots)
    prepared = reader.simulation.state(Circuit.of(preparation))
    kept = abs(inner(prepared, state))
    record = _record(dynamics.problem, preparation, log_start + math.log(kept))
    return Start(record, prepared - state / kept)


def unaided_start_of(dynamics: Dynamics, scheme: Scheme, shots: int | None) -> tuple[Record, float]:
    """The same with no simulation, and with the size of the preparation's error."""
    state, log_start = dynamics.start()
    preparation, misfit = None, 0.0
    if dynamics.problem.preparation is not None or state.any():
        preparation, misfit = scheme.prepare_unaided(state, shots)
    return _record(dynamics.problem, preparation, log_start), misfit


def _record(problem: Problem, preparation: Template | None, log_start: float) -> Record:
    return Record(
        register=problem.register,
        layout=problem.layout,
        operator=problem.operator,
        initial=problem.initial,
        preparation=preparation,
        log_start=log_start,
        varying=bool(problem.varying),
        simulated=problem.simulate,
    )


def new_run(
    record: Record, scheme: Scheme, reader: DeviceReader, dynamics: Dynamics, errors: ErrorTracker
) -> Run:
    """The run, whose circuits carry the simulation only for a scheme that asks for that."""
    if scheme.takes_plain_circuits:
        return Run(record, scheme, reader, dynamics, errors, view=lambda circuit: circuit)
    view = functools.partial(SimulatedCircuit.around, simulation=reader.simulation)
    return Run(record, scheme, reader, dynamics, errors, view)


def _check_exact(backend: Backend) -> None:
    if backend.shots or backend.hardware:
        given = f"{backend.shots} shots" if backend.shots else "Hardware"
        raise ValueError(
            f"measure='state' reads a simulator's exact state, so it cannot take {given}. Use "
            "measure='auto'."
        )
