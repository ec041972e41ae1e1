"""What a method has to provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np

from pl_qite.evolution.flow import Flow
from pl_qite.measurement.energy import Noise, unbiased_energy
from pl_qite.measurement.reader import DeviceReader, Reader
from pl_qite.methods.pool_system import PoolFit
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_real
from pl_qite.support.types import Initial
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.simulation import Simulation

LEAST_STEPS = 20  # in a run whose Δt is left to the method
_KEPT = "scheme_"  # begins the names in a checkpoint


class StepNoise(NamedTuple):
    """What shot noise did to a step, as the method estimates it with no simulation."""

    turning: float = 0.0  # one sigma of the state's angle, in one typical direction
    stretching: float = 0.0  # one sigma of the logarithm of its length
    kept: float = 1.0  # the share of an earlier angle that outlasts the step


class Move(NamedTuple):
    """A fitted step."""

    circuit: Circuit  # with the step added
    templates: tuple[Template, ...]
    log_factor: float  # of the length that the unitary discards
    log_linear: float  # of the paper's c′
    start: State | None  # the state measured before the step, if it was read whole
    fit: PoolFit | None = None  # the least-squares system, for a method that has one to show
    residual: float = math.inf  # a measured bound on the step's error, in units of the new length
    noise: StepNoise = StepNoise()
    dt: float = math.inf  # the time that it covers, if that is less than the flow's
    memory: Mapping[str, Array] = MappingProxyType({})  # what the scheme wants for its next step


@dataclass(frozen=True, eq=False)
class SimulatedCircuit(Circuit):
    """A circuit with the run's simulation attached, which a scheme gets unless it declines."""

    simulation: Simulation = field(kw_only=True, repr=False)

    @staticmethod
    def around(circuit: Circuit, simulation: Simulation) -> "SimulatedCircuit":
        return SimulatedCircuit(**vars(circuit), simulation=simulation)

    @property
    def state(self) -> State:
        """The state that the circuit should prepare."""
        return self.simulation.state(self)

    @property
    def merged(self) -> FieldPrep:
        """The whole circuit as one preparation."""
        return self.simulation.merged(self)


class Scheme(ABC):
    """A method at work on one problem."""

    exact_in_time: ClassVar[bool]  # whether a step of any size and any angle is safe
    far_wrong = 0.15  # the relative error that shot noise must hardly ever reach unwarned
    long_steps = False  # whether it takes H from each flow, and covers as much of that as is safe
    remembered: Mapping[str, Array] = MappingProxyType({})  # the ``memory`` of its last move
    takes_plain_circuits = False  # whether it does without ``circuit.merged`` and ``circuit.state``

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def prepare(self, state: State, shots: int | None) -> Template:
        """The template that starts the run."""

    @abstractmethod
    def step(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        """Measure the circuit, and fit the templates that stand in for ``flow``."""

    def prepare_unaided(self, state: State, shots: int | None) -> tuple[Template, float]:
        """The same with no simulation, and its error. The user's own gates are sent as they are."""
        return self.problem.preparation or self.prepare(state, shots), 0.0

    def for_ground_search(self) -> "Scheme":
        """The scheme to use where only the last state matters."""
        return self

    def repeat(self, circuit: Circuit, reader: Reader, flow: Flow, move: Move) -> Move:
        """The same step from another reader's numbers, with any choices that ``move`` made."""
        return self.step(circuit, reader, flow)

    def memory(self) -> dict[str, Array]:
        return {_KEPT + name: array for name, array in self.remembered.items()}

    def restore(self, memory: Mapping[str, Array]) -> None:
        names = [name for name in memory if name.startswith(_KEPT)]
        self.remembered = {name.removeprefix(_KEPT): memory[name] for name in names}

    @abstractmethod
    def advice(self) -> str:
        """What to change when the error is large."""

    def remark(self, horizon: float) -> str | None:
        """What to tell a caller who left Δt to it, about a cheaper way to run for so long."""
        return None

    def choose_dt(self, horizon: float) -> float:
        """The largest step for a run of this length, when the caller gives none."""
        return horizon / LEAST_STEPS

    def survey(self, circuit: Circuit, reader: Reader) -> None:  # noqa: B027 (few need to)
        """Measure what ``choose_dt`` needs of the first state, in a run with no simulation."""

    def largest_dt(self, horizon: float) -> float:
        """The stability limit for a run of this length."""
        return math.inf

    def energy(self, circuit: Circuit, reader: DeviceReader) -> float:
        """⟨H⟩, measured."""
        return self.problem.operator.energy(self.problem.register.field(reader.read(circuit)))

    def measure_energy(
        self, circuit: Circuit, reader: DeviceReader, noise: State | None
    ) -> tuple[float, float]:
        """⟨H⟩ and one sigma of it, without the energy of the ``noise`` that the last step left."""
        if not reader.shots:
            return self.energy(circuit, reader), 0.0
        reading, field = reader.reading(circuit), self.problem.register.field
        earlier = None if noise is None else np.array([noise])
        in_field = Noise.of(reading, reader.simulation.state(circuit), earlier).mapped(field)
        return unbiased_energy(self.problem.operator.apply, field(reading.seen), in_field)


class Method(ABC):
    """A way to turn a step in imaginary time into unitary templates."""

    # How far the default start of a ground search lies from the uniform state, at most one.
    start_spread: ClassVar[float] = 1.0
    needs_simulation: ClassVar[bool] = True  # whether it is refused under ``simulate=False``
    fuses: ClassVar[bool] = True  # whether ``fuse=True`` may merge its circuits

    @property
    def takes_trains(self) -> bool:
        """Whether it can work on matrix product states, and so on grids that no array can hold."""
        return False

    @property
    def precise(self) -> bool:
        """Whether its steps can follow a field that is only a small part of the state."""
        return False

    def spare_wires(self, route: str) -> int:
        """How many wires its measurements need beside the register."""
        return 0

    def own_start(self, wires: Sequence[Hashable]) -> Initial | None:
        """What it starts from when ``initial`` is ``None``, if anything."""
        return None

    def settings(self, wires: Sequence[Hashable]) -> dict[str, object]:
        """Its options, as a checkpoint keeps them."""
        names = getattr(self, "__dataclass_fields__", None) or vars(self)
        return {"name": type(self).__name__} | {name: getattr(self, name) for name in names}

    @abstractmethod
    def bind(self, problem: Problem, route: str) -> Scheme:
        """Set up for a problem and a ``measure`` route, or refuse them."""


def as_regularization(given: float | None) -> float | None:
    r = None if given is None else as_real(given, "regularization")
    if r is not None and r < 0:
        raise ValueError(f"regularization must not be negative, got {r}. Try 1e-3.")
    return r
