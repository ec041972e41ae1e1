"""A quick simulator of its own, and the ways in which it can be broken."""

import numpy as np
import pennylane as qml

_PAULIS = {letter: qml.matrix(getattr(qml, letter)(0)) for letter in "XYZ"}
_FIXED = {"CNOT": qml.matrix(qml.CNOT([0, 1])), "Hadamard": qml.matrix(qml.Hadamard(0))}


def blames(messages):
    """Whether some warning is about the device."""
    signs = "do not fit the circuit", "failed its calibration", "the device can bear"
    return any(sign in message for sign in signs for message in messages)


def _matrix(gate):
    if gate.name in ("RX", "RY", "RZ"):
        half = gate.data[0] / 2
        return np.cos(half) * np.eye(2) - 1j * np.sin(half) * _PAULIS[gate.name[1]]
    return _FIXED[gate.name] if gate.name in _FIXED else gate.matrix()


def _applied(matrix, wires, states):
    """The matrix on some wires of a tensor, which has an axis for each wire first."""
    order = [*wires, *(axis for axis in range(states.ndim) if axis not in wires)]
    moved = states.transpose(order)
    result = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return result.transpose(np.argsort(order))


class Healthy(qml.devices.Device):
    """Gives whatever is asked. Each CNOT may depolarise the register, and each bit may be misread.

    A mixed state is held as columns, whose projectors add up to it.
    """

    def __init__(self, wires, seed=1, *, cnot_error=0.0, flips=0.0, name="imitation"):
        super().__init__(wires=wires)
        self.qubits, self.rng, self.short_name = wires, np.random.default_rng(seed), name
        self.cnot_error, self.flips = cnot_error, flips

    def execute(self, circuits, execution_config=None):
        return tuple(map(self._result, circuits))

    def columns(self, gates):
        return self.evolved(np.eye(2**self.qubits, 1), gates)

    def evolved(self, columns, gates):
        states = columns.reshape(*[2] * self.qubits, -1)
        for gate in gates:
            states = _applied(_matrix(gate), gate.wires.labels, states)
        return states.reshape(columns.shape)

    def _result(self, tape):
        columns, (first, *_) = self.columns(tape.operations), tape.measurements
        if isinstance(first, qml.measurements.StateMP):
            return columns[:, 0] if columns.shape[1] == 1 else columns @ columns.conj().T
        if isinstance(first, qml.measurements.ExpectationMP):
            return tuple(self._mean(columns, each.obs) for each in tape.measurements)
        p, shots = self._probabilities(columns, tape), tape.shots.total_shots
        if isinstance(first, qml.measurements.SampleMP):
            outcomes = self.rng.choice(p.size, shots, p=p.ravel())
            return outcomes[:, None] >> np.arange(self.qubits)[::-1] & 1
        p = p.sum(axis=tuple(set(range(self.qubits)) - set(first.wires))).ravel()
        return self.rng.multinomial(shots, p) / shots if shots else p

    def _mean(self, columns, word):
        states = columns.reshape(*[2] * self.qubits, -1)
        for wire, letter in next(iter(word.pauli_rep)).items():
            states = _applied(_PAULIS[letter], [wire], states)
        return np.vdot(columns, states.reshape(columns.shape)).real

    def _probabilities(self, columns, tape):
        p = (abs(columns) ** 2).sum(axis=1)
        left = (1 - self.cnot_error) ** sum(gate.name == "CNOT" for gate in tape.operations)
        p = (left * p / p.sum() + (1 - left) / p.size).reshape([2] * self.qubits)
        for wire in range(self.qubits):
            p = p + self.flips * (np.flip(p, wire) - p)
        return p


class Idle(Healthy):
    def columns(self, gates):
        return super().columns([])


class Depolarised(Healthy):
    def columns(self, gates):
        return np.eye(2**self.qubits) / 2 ** (self.qubits / 2)


class Junk(Healthy):
    def columns(self, gates):
        state = self.rng.normal(size=(2**self.qubits, 1))
        return state / np.linalg.norm(state)


class MixedUp(Healthy):
    """Reports its wires in reverse."""

    def columns(self, gates):
        return super().columns(gates).reshape([2] * self.qubits).T.reshape(-1, 1)


class Moved(Healthy):
    """Turns the state ``psi`` towards ``direction``, as soon as a circuit has prepared it.

    The calibration's circuits never do, so nothing but the reading itself can show the fault.
    """

    def __init__(self, wires, psi, direction, size=0.2, **options):
        super().__init__(wires, **options)
        direction = direction - psi * (psi @ direction)
        self.plane = np.array([psi, direction / np.linalg.norm(direction)])
        angle = np.arcsin(size)
        self.change = np.array([[np.cos(angle) - 1, -size], [size, np.cos(angle) - 1]])

    def columns(self, gates):
        state, best = np.eye(2**self.qubits, 1), (0.99, None, None)
        for done, gate in enumerate(gates, start=1):
            state = self.evolved(state, [gate])
            rows = state.reshape(self.plane.shape[1], -1)  # a column for each state of spare wires
            if (overlap := np.linalg.norm(self.plane[0] @ rows)) > best[0] + 1e-9:
                best = overlap, rows, done
        _, rows, done = best
        if done is None:
            return state
        rows = rows + self.plane.T @ self.change @ self.plane @ rows
        return self.evolved(rows.reshape(-1, 1), gates[done:])
