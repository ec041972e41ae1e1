"""A circuit as the operations that one kind of device is sent."""

from collections.abc import Hashable, Sequence

import pennylane as qml

from pl_qite.states.mps import is_train
from pl_qite.states.staircase import Block, Staircase, contract
from pl_qite.support.arrays import Array, qubit_count
from pl_qite.synthesis.gates import Gate
from pl_qite.synthesis.isometries import cnot_count, cnots_for_any_state, complete, synthesize
from pl_qite.templates.circuit import Circuit, placed_blocks
from pl_qite.templates.staircase_step import StaircaseStep

_SMALL = 16  # qubits, past which each gate costs a simulator far more than it costs to compile


def native_operations(
    circuit: Circuit, extra: Sequence[Block], wires: Sequence[Hashable], *, prepare: bool
) -> list[qml.operation.Operator]:
    """``StatePrep`` of what came before, then the newest step's own unitaries.

    For a device that should not be asked to ``prepare`` a vector, and for a train, the merged
    stairs.
    """
    newest, start = circuit.newest, None
    if circuit.unfused:
        blocks = [block for template in circuit.unfused for block in placed_blocks(template)]
    elif not prepare or is_train(circuit.state):
        blocks = placed_blocks(circuit.merged)
    elif isinstance(newest, StaircaseStep) and circuit.qubits > _SMALL:
        start, blocks = _upper_stairs(newest.end.staircase)
    elif circuit.before is None:
        start, blocks = circuit.state, []
    else:
        start, blocks = circuit.before, circuit.newest_blocks or placed_blocks(newest)
    sent = []
    if start is not None:
        sent = [qml.StatePrep(start.astype(complex), wires=wires[-qubit_count(start.size) :])]
    return sent + [
        qml.QubitUnitary(matrix.astype(complex, order="C"), wires=[wires[p] for p in places])
        for matrix, places in (*blocks, *extra)
    ]


def _upper_stairs(staircase: Staircase) -> tuple[Array | None, list[Block]]:
    """The state that the first stairs leave on the last few wires, and the stairs after them.

    The step's first half, which undoes the preparation before it, has cancelled.
    """
    lower, upper = [], staircase.blocks()
    while (
        type(staircase) is Staircase
        and len(upper) > 1
        and upper[0][1][0] >= staircase.qubits - _SMALL
    ):
        lower.append(upper.pop(0))
    return contract(lower) if lower else None, [(complete(m), places) for m, places in upper]


def plain_gates(circuit: Circuit, extra: Sequence[Block]) -> list[Gate]:
    """RX, RY, RZ, Hadamard and CNOT gates alone."""
    gates = [
        gate._replace(places=tuple(template.wires[place] for place in gate.places))
        for template in circuit.shortest
        for gate in template.gates()
    ]
    return gates + [gate for block in extra for gate in synthesize(*block)]


def most_cnots(circuit: Circuit, extra: Sequence[Block], ladder: int, so_far: int) -> int:
    """The larger of ``so_far`` and the CNOTs in ``plain_gates`` and a ``ladder``."""
    added = ladder + sum(cnot_count(matrix) for matrix, _ in extra)
    ceiling = cnots_for_any_state(circuit.qubits, real=circuit.state.dtype.kind == "f")
    unbounded = circuit.unfused or circuit.newest.hyperparameters.get("domain")
    if not unbounded and so_far >= ceiling + added:
        return so_far  # which saves compiling the circuit
    return max(so_far, added + sum(template.cnots for template in circuit.shortest))
