"""An equation and its data, checked and put in one form whatever kind of H was given."""

import itertools
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pennylane as qml

from pl_qite.evolution.propagators import Propagator, propagator
from pl_qite.evolution.source import Source, above_baseline, gather_source
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.grid import basis_states
from pl_qite.pde.operators import GridOperator, Operator
from pl_qite.pde.sampling import sample
from pl_qite.states.register import Register
from pl_qite.states.staircase import EXACT
from pl_qite.support import limits
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_real, refuse_traced
from pl_qite.support.pauli import PauliSum
from pl_qite.support.types import FieldLike, Initial, Wires


@dataclass(frozen=True, eq=False)
class Problem:
    """df/dt = −operator·f + source, from ``initial``. Fields are flat and in grid order."""

    operator: AxisSum
    source: Source | None
    initial: Array
    register: Register
    coordinates: tuple[Array, ...]
    words: PauliSum | None  # H as it was given, if that was as a PennyLane operator
    baseline: float = 0.0  # ``initial`` and ``source`` are for the caller's field less this

    @cached_property
    def propagator(self) -> Propagator:
        return propagator(self.operator)


def build_problem(
    H: Operator,
    initial: Initial,
    source: FieldLike | None = None,
    wires: Wires | None = None,
    baseline: float = 0.0,
) -> Problem:
    """Check the arguments of a run and sample its data."""
    labels = field_wires(H, wires)
    initial = cast(FieldLike, initial)
    if (state := prepared_state(initial, labels)) is not None:
        grid = H.grid if isinstance(H, GridOperator) else None
        initial = state[basis_states(grid.shape, grid.encodings)] if grid else state
    if isinstance(H, GridOperator):
        words, operator = None, H.linear
        coordinates, encodings = H.grid.coordinates, H.grid.encodings
    else:
        if callable(initial):
            raise TypeError(
                "A PennyLane operator has no coordinates, so initial cannot be a callable. Give a "
                f"vector of {1 << len(labels)} amplitudes."
            )
        words = PauliSum.from_operator(H, labels)
        operator = AxisSum.whole((1 << len(labels),), words.matrix())
        coordinates, encodings = (np.arange(operator.size),), ("binary",)
    baseline = as_real(baseline, "baseline")
    field = sample(initial, coordinates, "initial").ravel() - baseline
    gathered = gather_source(H, source, coordinates)
    if baseline:
        gathered = above_baseline(gathered, operator, baseline)
    if gathered:
        labels.append(next(n for n in itertools.count(len(labels)) if n not in labels))
    register = Register(operator.shape, encodings, tuple(labels), gathered is not None)
    return Problem(operator, gathered, field, register, coordinates, words, baseline)


def field_wires(H: Operator, wires: Wires | None) -> list[Hashable]:
    """The wires that hold the field, most significant first."""
    if not isinstance(H, GridOperator | qml.operation.Operator):
        raise TypeError(
            f"H must be a GridOperator, such as -laplacian(grid), or a PennyLane operator; got a "
            f"{type(H).__name__}. Wrap a matrix in qml.Hermitian or qml.SparseHamiltonian."
        )
    labels = None if wires is None else _as_labels(wires)
    if isinstance(H, GridOperator):
        if labels not in (None, H.grid.wires):
            raise ValueError(
                f"wires={labels} does not apply to a GridOperator, whose wires are "
                f"{H.grid.wires}. Leave it out: any device's wires are mapped for you."
            )
        return list(H.grid.wires)
    if labels is None:
        labels = _as_labels(H.wires)
        if all(isinstance(label, int) for label in labels):
            labels.sort()
    if not 0 < len(labels) <= limits.QUBITS:
        raise ValueError(
            f"H is on {len(labels)} wires; a run takes from 1 to the limit of {limits.QUBITS} "
            "qubits. Name its register with wires=, or use a smaller operator."
        )
    return labels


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


def _as_labels(wires: Wires) -> list[Any]:
    if isinstance(wires, str) or not isinstance(wires, Iterable):
        wires = [wires]
    given = wires.tolist() if hasattr(wires, "tolist") else wires
    labels = [int(wire) if isinstance(wire, numbers.Integral) else wire for wire in given]
    if len(set(labels)) < len(labels):
        raise ValueError(f"wires={labels} repeats a wire. List each once.")
    return labels
