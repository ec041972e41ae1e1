"""What a method has to provide."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from pl_qite.evolution.flow import Flow
from pl_qite.measurement.energy import noise_in, unbiased_energy
from pl_qite.measurement.tomography import DeviceTomography, Tomography
from pl_qite.methods.pool_system import PoolFit
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import Array
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep

LEAST_STEPS = 20  # in a run whose Δt is left to the method


class Move(NamedTuple):
    """A fitted step."""

    circuit: Circuit  # with the step added
    templates: tuple[Template, ...]
    log_factor: float  # of the length that the unitary discards
    log_linear: float  # of the paper's c′
    start: Array | None  # the state measured before the step, if it was read whole
    fit: PoolFit | None = None  # the least-squares system, for a method that has one to show


class Scheme(ABC):
    """A method at work on one problem."""

    exact_in_time: ClassVar[bool]  # whether a step of any size and any angle is safe

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def prepare(self, state: Array, shots: int | None) -> FieldPrep:
        """The template that starts the run."""

    @abstractmethod
    def step(self, circuit: Circuit, tomography: Tomography, flow: Flow) -> Move:
        """Measure the circuit, and fit the templates that stand in for ``flow``."""

    @abstractmethod
    def advice(self) -> str:
        """What to change when the error is large."""

    def choose_dt(self, horizon: float) -> float:
        """The largest step for a run of this length, when the caller gives none."""
        return horizon / LEAST_STEPS

    def largest_dt(self, horizon: float) -> float:
        """The stability limit for a run of this length."""
        return math.inf

    def energy(self, circuit: Circuit, tomography: DeviceTomography) -> float:
        """⟨H⟩, measured."""
        return self.problem.operator.energy(self.problem.register.field(tomography.read(circuit)))

    def measure_energy(
        self, circuit: Circuit, tomography: DeviceTomography, noise: Array | None
    ) -> tuple[float, float]:
        """⟨H⟩ and one sigma of it, without the energy of the ``noise`` that the last step left."""
        if not tomography.shots:
            return self.energy(circuit, tomography), 0.0
        reading, field = tomography.reading(circuit), self.problem.register.field
        earlier = None if noise is None else noise[None]
        in_field = noise_in(reading, circuit.state, earlier, field)
        return unbiased_energy(self.problem.operator.apply, field(reading.seen), in_field)


class Method(ABC):
    """A way to turn a step in imaginary time into unitary templates."""

    @property
    def takes_trains(self) -> bool:
        """Whether it can work on matrix product states, and so on grids that no array can hold."""
        return False

    @abstractmethod
    def bind(self, problem: Problem, route: str) -> Scheme:
        """Set up for a problem and a ``measure`` route, or refuse them."""
