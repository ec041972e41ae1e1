"""The choices made before a run: its method, its device, and the form of its states."""

from collections.abc import Callable

from pl_qite.devices import opening
from pl_qite.devices.backend import Backend
from pl_qite.devices.hardware import Hardware
from pl_qite.measurement.tomography import ROUTES, DeviceTomography
from pl_qite.methods.base import Method, Scheme
from pl_qite.methods.staircase import StaircaseQITE
from pl_qite.pde.field import Field
from pl_qite.problem.problem import Problem
from pl_qite.support import limits
from pl_qite.support.inputs import as_choice, as_instance
from pl_qite.support.types import Device, Measure

_LEAST_SAMPLED_TRAIN = 20  # qubits, up to which a vector is the quicker


def as_method(method: Method | None) -> Method:
    """The method given, or the default."""
    method = StaircaseQITE() if method is None else method
    return as_instance(
        method, "method", Method, "StaircaseQITE(), PoolQITE() or TrotterQITE(domain=4)"
    )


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


def set_up(
    problem: Problem,
    method: Method,
    device: Device | Hardware | None,
    shots: int | None,
    measure: Measure,
    seed: int | None,
) -> tuple[Callable[[Problem], Scheme], DeviceTomography]:
    """The method, ready to bind to a problem, and the device. No circuit runs."""
    route = as_choice(measure, "measure", ROUTES)
    backend = Backend(device, shots, problem.register, seed)
    return lambda each: method.bind(each, route), DeviceTomography(backend, route)
