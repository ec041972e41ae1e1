"""The parts that differ between a run with a simulation and a run without one."""

from typing import NamedTuple, Protocol

from pl_qite.engine import setup
from pl_qite.engine.error_bars import ErrorBars
from pl_qite.engine.ground_search import (
    GroundSearch,
    LastNoise,
    SearchNoise,
    Stopping,
    UnaidedSearch,
)
from pl_qite.engine.loop import Observer
from pl_qite.engine.measured_errors import MeasuredErrors, NormAndEnergy
from pl_qite.engine.observers import Forgetting
from pl_qite.engine.observing import EarlierNoise
from pl_qite.engine.run import ErrorTracker, Run
from pl_qite.engine.saving import Part, WholeField
from pl_qite.evolution.dynamics import Dynamics, dynamics_of
from pl_qite.evolution.sector import SectorDynamics, find_sector
from pl_qite.evolution.unaided import UnaidedDynamics
from pl_qite.measurement.reader import DeviceReader
from pl_qite.methods.base import Scheme
from pl_qite.support.arrays import Array


class RunErrors(ErrorTracker, EarlierNoise, Protocol):
    """The error bars of a run in time."""

    source_errors: Array  # what the steps missed of a source or of H(t), and what nothing resolved
    norm_drift: float  # the logarithm of the known factor by which noise has changed the norm


class Equipment(NamedTuple):
    """A run before its first step, and what goes with it."""

    run: Run
    errors: RunErrors
    field: Part  # what a saved time holds of the field
    observers: list[Observer]


def equip(scheme: Scheme, reader: DeviceReader, times: Array | None) -> Equipment:
    return (_simulated if scheme.problem.simulate else _unaided)(scheme, reader, times)


def _simulated(scheme: Scheme, reader: DeviceReader, times: Array | None) -> Equipment:
    problem, simulation = scheme.problem, reader.simulation
    dynamics = dynamics_of(problem, times, simulation, any_angle=scheme.exact_in_time)
    record, residual = setup.start_of(dynamics, scheme, reader)
    bars = ErrorBars(problem, scheme, reader, residual)
    run = setup.new_run(record, scheme, reader, dynamics, bars)
    return Equipment(run, bars, WholeField(bars), [Forgetting(simulation)])


def _unaided(scheme: Scheme, reader: DeviceReader, times: Array | None) -> Equipment:
    run, errors = _unaided_run(scheme, reader, times)
    return Equipment(run, errors, NormAndEnergy(scheme.problem, errors), [])


class SearchEquipment(NamedTuple):
    """The same for a ground search."""

    run: Run
    search: GroundSearch
    noise: SearchNoise
    observers: list[Observer]


def equip_search(
    scheme: Scheme, reader: DeviceReader, stopping: Stopping, *, own_start: bool
) -> SearchEquipment:
    problem = scheme.problem
    if not problem.simulate:
        run, errors = _unaided_run(scheme, reader, None)
        return SearchEquipment(run, UnaidedSearch(scheme, errors, stopping), errors, [])
    sector = find_sector(problem) if own_start else None
    dynamics = SectorDynamics(problem, sector) if sector else Dynamics(problem)
    noise = LastNoise(scheme, reader)
    search = GroundSearch(scheme, noise, stopping, sector, own_start=own_start)
    record = setup.start_of(dynamics, scheme, reader).record
    run = setup.new_run(record, scheme, reader, dynamics, noise)
    return SearchEquipment(run, search, noise, [Forgetting(reader.simulation)])


def _unaided_run(
    scheme: Scheme, reader: DeviceReader, times: Array | None
) -> tuple[Run, MeasuredErrors]:
    dynamics = UnaidedDynamics(scheme.problem, times)
    record, misfit = setup.unaided_start_of(dynamics, scheme, reader.shots)
    errors = MeasuredErrors(misfit)
    return setup.new_run(record, scheme, reader, dynamics, errors), errors
