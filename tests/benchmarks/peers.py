"""Other QITE implementations on rod-square. The variational ones return a state and its cost.

This file also runs as a script, in vqe-pennylane's own environment, so it imports no pl_qite.

Their settings were the most accurate among 3 to 11 layers of RY gates, three cut-offs, three ways
to start, and 200 to 1,000 steps. That search ran on a NumPy copy of their step, in which the worst
error of the best settings came at the first saved time.
"""

import itertools
import json
import resource
import sys
import time

import numpy as np
import pennylane as qml

QUBITS = 6
ROD = 80 * (2 * np.eye(64) - np.eye(64, k=1) - np.eye(64, k=-1))
FIRST_SAVED = 0.05  # a peer is stopped here, since its whole run takes up to hours


def textbook(matrix, initial, dt, steps):
    """Motta's step as one first writes it: an expval for each word, lstsq, then Pauli rotations."""
    wires = list(range(len(initial).bit_length() - 1))
    device = qml.device("lightning.qubit", wires=len(wires))
    x, z = np.divmod(np.arange(len(initial) ** 2), len(initial))
    letters = np.array(list("IXZY"))[[(x >> b & 1) + 2 * (z >> b & 1) for b in wires[::-1]]]
    words, ys = ["".join(word) for word in letters.T], np.bitwise_count(x & z).astype(int)
    even, odd = np.flatnonzero(ys % 2 == 0)[1:], np.flatnonzero(ys % 2)
    observables = [qml.pauli.string_to_pauli_word(words[k]) for k in even]
    h = qml.pauli_decompose(matrix, pauli=True)
    wire_map = dict(zip(wires, wires, strict=True))
    terms = [words.index(qml.pauli.pauli_word_to_string(w.operation(wires), wire_map)) for w in h]

    def products(left, right):
        """The word and the phase of each product."""
        a, b = np.ix_(left, right)
        word = (x[a] ^ x[b]) * len(initial) + (z[a] ^ z[b])
        return word, 1j ** ((ys[a] + ys[b] - ys[word] + 2 * np.bitwise_count(z[a] & x[b])) % 4)

    (s_words, s_phases), (b_words, b_phases) = products(odd, odd), products(odd, terms)

    @qml.qnode(device, diff_method=None)
    def expectations(state):
        qml.StatePrep(state, wires)
        return [qml.expval(observable) for observable in observables]

    @qml.qnode(device, diff_method=None)
    def advance(state, angles):
        qml.StatePrep(state, wires)
        for word, angle in zip(odd, angles, strict=True):
            qml.PauliRot(angle, words[word], wires)
        return qml.state()

    states, start = [initial / np.linalg.norm(initial)], time.perf_counter()
    for _ in range(steps):
        values = np.eye(1, len(words))[0]
        values[even] = expectations(states[-1])
        s = (s_phases * values[s_words]).real
        b = (b_phases * values[b_words]).imag @ np.real(list(h.values()))
        states.append(advance(states[-1], 2 * dt * np.linalg.lstsq(s, b, rcond=1e-10)[0]).real)
    return (time.perf_counter() - start) / steps, states[-1]


def uniform_angles(layers):
    """Parameters at which the ansatz prepares a uniform field."""
    return np.repeat(np.pi / 2 * np.eye(layers)[-1], QUBITS)


def qiskit_varqite(matrix, layers=11, dt=1e-3):
    """qiskit-algorithms' VarQITE with reverse-mode gradients, its fastest.

    Its cost is that of the tests that it would send to a device: one for each pair of angles, and
    one for each angle and each group of H's words.
    """
    from qiskit.circuit.library import real_amplitudes
    from qiskit.quantum_info import SparsePauliOp, Statevector
    from qiskit_algorithms import TimeEvolutionProblem, VarQITE
    from qiskit_algorithms.gradients import ReverseEstimatorGradient, ReverseQGT
    from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple

    H, steps, count = SparsePauliOp.from_operator(matrix), round(FIRST_SAVED / dt), layers * QUBITS
    solver = VarQITE(
        real_amplitudes(QUBITS, reps=layers - 1),
        uniform_angles(layers),
        ImaginaryMcLachlanPrinciple(ReverseQGT(), ReverseEstimatorGradient()),
        lse_solver=lambda S, b: np.linalg.lstsq(S, b, rcond=1e-4)[0],
        num_timesteps=steps,
    )
    result = solver.evolve(TimeEvolutionProblem(H, FIRST_SAVED))
    circuits = count * (count + 1) // 2 + count * len(H.group_commuting(qubit_wise=True))
    cnots = (layers - 1) * (QUBITS - 1) + 2
    return Statevector(result.evolved_state).data.real, cnots, steps * circuits


def vqe_pennylane(matrix, layers=11, dt=1e-3):
    """vqe-pennylane's McLachlan step on lightning.qubit. Its circuits ask for state vectors."""
    from qite import engine

    def ansatz(parameters):
        for layer in range(layers):
            for pair in reversed(list(itertools.pairwise(range(QUBITS)))) if layer else ():
                qml.CNOT(pair)
            for wire in range(QUBITS):
                qml.RY(parameters[layer * QUBITS + wire], wire)

    device, H = qml.device("lightning.qubit", wires=QUBITS), qml.pauli_decompose(matrix)
    state = engine.make_state_qnode(device, ansatz, QUBITS)
    energy = engine.make_energy_qnode(H, device, ansatz, QUBITS)
    options = {"dtau": dt, "num_wires": QUBITS, "hamiltonian": H, "cache": {}, "reg": 1e-4}
    parameters = qml.numpy.array(uniform_angles(layers))
    with qml.Tracker(device) as tracker:
        for _ in range(round(FIRST_SAVED / dt)):
            parameters = engine.qite_step(
                params=parameters, energy_qnode=energy, state_qnode=state, **options
            )
    return np.real(state(parameters)), (layers - 1) * (QUBITS - 1), tracker.totals["simulations"]


def race(name):
    """1 − F at the first saved time, and the circuits and seconds scaled to the whole run."""
    start = time.process_time()
    state, cnots, circuits = globals()[name](ROD)
    seconds = time.process_time() - start
    rates, modes = np.linalg.eigh(ROD)
    exact = modes @ (np.exp(-rates * FIRST_SAVED) * modes.sum(axis=0))
    return {
        "infidelity": float(1 - abs(exact @ state) / np.linalg.norm(exact) / np.linalg.norm(state)),
        "cnots": cnots,
        "circuits": round(circuits / FIRST_SAVED),
        "seconds": seconds / FIRST_SAVED,
        "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


if __name__ == "__main__":
    if sys.argv[1] == "textbook":
        print(textbook(ROD, np.ones(64), 1e-3, 3)[0])
    else:
        print(json.dumps(race(sys.argv[1])))
