"""The initial field and the source, in whatever form they were given, as flat vectors."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from pl_qite.pde.grid import basis_states
from pl_qite.pde.sampling import InTime, sample
from pl_qite.pde.systems import Operator, SystemOperator
from pl_qite.problem.equation import grid_of
from pl_qite.problem.source import Sampler, Source
from pl_qite.states.staircase import EXACT
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import is_number, refuse_traced


def initial_field(
    H: Operator, initial: Any, coordinates: Sequence[Array], wires: list[Hashable]
) -> Array:
    grid = grid_of(H)
    if isinstance(H, SystemOperator):
        return _stacked(
            H,
            [sample(entry, coordinates, name) for entry, name in _per_field(H, initial, "initial")],
        )
    if (state := prepared_state(initial, wires)) is not None:
        initial = state[basis_states(grid.shape, grid.encodings)] if grid else state
    if callable(initial) and not grid:
        raise TypeError(
            "A PennyLane operator has no coordinates, so initial cannot be a callable. Give a "
            f"vector of {1 << len(wires)} amplitudes."
        )
    return sample(initial, coordinates, "initial").ravel()


def given_source(
    H: Operator, source: Any, coordinates: Sequence[Array], in_time: Sampler = InTime
) -> Source:
    """The source alone, without the walls' values. It may be zero."""
    count, size = 1, math.prod(map(len, coordinates))
    entries: list[tuple[Any, str]] = [] if source is None else [(source, "source")]
    if isinstance(H, SystemOperator):
        count = H.shape[0]
        if entries and H.second_order:
            entries.insert(0, (0.0, "source"))  # a force changes f_t
        elif entries:
            entries = _per_field(H, source, "source")
    steady, varying = np.zeros(count * size), []
    for field, (entry, name) in enumerate(entries):
        place = functools.partial(_placed, field * size, count * size)
        if callable(entry):
            varying.append(functools.partial(_in_place, place, in_time(entry, coordinates, name)))
        else:
            steady = steady + place(sample(entry, coordinates, name).ravel())
    return Source(steady, varying)


def prepared_state(initial: object, wires: list[Hashable]) -> Array | None:
    """The state that PennyLane operations make of all zeros; ``None`` if these are not such."""
    gates: list[Any] = list(initial) if isinstance(initial, list | tuple) else [initial]
    if not gates or not all(isinstance(gate, qml.operation.Operator) for gate in gates):
        return None
    for gate in gates:
        refuse_traced(gate.data, "A parameter of initial")
        if stray := [wire for wire in gate.wires if wire not in wires]:
            raise ValueError(
                f"initial acts on wire {stray[0]!r}, but the run's wires are {wires}. Move it to "
                "those; or, for a PennyLane operator H, list every wire in wires=."
            )
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    with qml.QueuingManager.stop_recording():
        state = np.asarray(qml.execute([tape], qml.device("default.qubit", wires=wires))[0])
    return state if abs(state.imag).max() > EXACT else state.real


def _per_field(H: SystemOperator, values: Any, name: str) -> list[tuple[Any, str]]:
    count = len(H.rows)
    listed = isinstance(values, list | tuple) or bool(getattr(values, "shape", ()))
    if is_number(values) and not values:
        values, listed = [0.0] * count, True
    if not listed or len(values) != count:
        fields = "(f, f_t)" if H.second_order else f"{count} fields"
        raise ValueError(
            f"{name} needs an entry for each of {fields}, but has {len(values) if listed else 1}. "
            f"Give a list of {count} numbers, arrays or callables."
        )
    return [(entry, f"{name}[{field}]") for field, entry in enumerate(values)]


def _stacked(H: SystemOperator, fields: list[Array]) -> Array:
    return _placed(0, math.prod(H.shape), np.ravel(fields))


def _placed(start: int, size: int, values: Array) -> Array:
    return values if values.size == size else np.pad(values, (start, size - start - values.size))


def _in_place(
    place: Callable[[Array], Array], values: Callable[[float], Array], time: float
) -> Array:
    return place(values(time))
