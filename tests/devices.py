"""Devices that keep what they are sent, and that can be made to misbehave."""

import numpy as np
import pennylane as qml

PLAIN_GATES = {"RX", "RY", "RZ", "Hadamard", "CNOT"}


def watched(device, *, before=None, tamper=None):
    """The device, with its batches kept in `.batches`.

    `before(count)` is called ahead of each batch. `tamper(count)` gives gates to slip into it.
    """
    execute, device.batches = device.execute, []

    def watching(tapes, *args, **options):
        count = len(device.batches)
        if before:
            before(count)
        device.batches.append(list(tapes))
        if tamper and (gates := tamper(count)):
            tapes = [tape.copy(operations=_with(tape.operations, gates)) for tape in tapes]
        return execute(tuple(tapes), *args, **options)

    device.execute = watching
    return device


def _with(operations, gates):
    """The gates go ahead of the basis change, so that every basis sees one state."""
    end = len(operations)
    while operations[end - 1].name in ("Hadamard", "RX"):
        end -= 1
    return [*operations[:end], *gates, *operations[end:]]


def lightning(wires, seed=1, **options):
    return watched(qml.device("lightning.qubit", wires=wires, seed=seed), **options)


def failing(wires, batch, error=None):
    """Lightning, which raises instead of running this batch and any later one."""

    def before(count):
        if count >= batch:
            raise error or ConnectionError("the queue dropped the job")

    return lightning(wires, before=before)


def forbidden(wires):
    """A device for showing that a refusal comes before any circuit."""
    return failing(wires, 0, AssertionError("a circuit ran"))


class Plugin(qml.devices.Device):
    """Stands in for hardware: it does no preprocessing, and keeps the tapes as they arrive."""

    def __init__(self, wires, seed=1):
        super().__init__(wires=wires)
        self.batches, self._simulator = [], qml.device("default.qubit", wires=wires, seed=seed)

    def execute(self, circuits, execution_config=None):
        self.batches.append(list(circuits))
        return qml.execute(circuits, self._simulator, diff_method=None, cache=False)


def tapes_of(device):
    return [tape for batch in device.batches for tape in batch]


def state_of(queue, wires, name="default.qubit"):
    """The state that a quantum function prepares."""

    @qml.qnode(qml.device(name, wires=wires))
    def circuit():
        queue()
        return qml.state()

    return circuit()


def cnots_in(operations):
    (tape,), _ = qml.transforms.decompose(
        qml.tape.QuantumScript(operations), gate_set=PLAIN_GATES | {"PhaseShift"}
    )
    return sum(operation.name == "CNOT" for operation in tape.operations)


def random_state(rng, qubits, kind=float):
    state = rng.normal(size=2**qubits) + (1j * rng.normal(size=2**qubits) if kind is complex else 0)
    return state / np.linalg.norm(state)
