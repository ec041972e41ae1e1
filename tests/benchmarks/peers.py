"""Other QITE implementations on one rod. Each returns its seconds a step and its states.

This file also runs as a script, in vqe-pennylane's own environment, so it imports no pl_qite.
"""

import itertools
import json
import resource
import sys
import time

import numpy as np
import pennylane as qml

LAYERS = 11  # of RY gates, which on 6 qubits gives the 66 parameters of RealAmplitudes(reps=10)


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


def uniform_angles(qubits):
    """The parameters at which the ansatz prepares a uniform field."""
    return np.repeat([0.0] * (LAYERS - 1) + [np.pi / 2], qubits)


def qiskit_varqite(matrix, initial, dt, steps):
    """qiskit-algorithms' VarQITE with reverse-mode gradients, its fastest."""
    from qiskit.circuit.library import real_amplitudes
    from qiskit.quantum_info import SparsePauliOp, Statevector
    from qiskit_algorithms import TimeEvolutionProblem, VarQITE
    from qiskit_algorithms.gradients import ReverseEstimatorGradient, ReverseQGT
    from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple

    qubits = len(initial).bit_length() - 1
    principle = ImaginaryMcLachlanPrinciple(ReverseQGT(), ReverseEstimatorGradient())
    ansatz = real_amplitudes(qubits, reps=LAYERS - 1)
    solver = VarQITE(ansatz, uniform_angles(qubits), principle, num_timesteps=steps)
    problem = TimeEvolutionProblem(SparsePauliOp.from_operator(matrix), steps * dt)
    start = time.perf_counter()
    result = solver.evolve(problem)
    seconds = (time.perf_counter() - start) / (len(result.times) - 1)
    return seconds, Statevector(result.evolved_state).data.real


def vqe_pennylane(matrix, initial, dt, steps):
    """vqe-pennylane's McLachlan step on lightning.qubit, with the same ansatz."""
    from qite import engine

    qubits = len(initial).bit_length() - 1

    def ansatz(parameters):
        for layer in range(LAYERS):
            for pair in reversed(list(itertools.pairwise(range(qubits)))) if layer else ():
                qml.CNOT(pair)
            for wire in range(qubits):
                qml.RY(parameters[layer * qubits + wire], wire)

    device, H = qml.device("lightning.qubit", wires=qubits), qml.pauli_decompose(matrix)
    state = engine.make_state_qnode(device, ansatz, qubits)
    energy = engine.make_energy_qnode(H, device, ansatz, qubits)
    options = {"dtau": dt, "num_wires": qubits, "hamiltonian": H, "cache": {}}
    options["reg"] = 1e-3  # its default of 1e-6 is unstable from this start, and no faster

    def advance(parameters):
        return engine.qite_step(
            params=parameters, energy_qnode=energy, state_qnode=state, **options
        )

    parameters = qml.numpy.array(uniform_angles(qubits))
    advance(parameters)  # fills its cache, which a long run would pay for once
    start = time.perf_counter()
    for _ in range(steps):
        parameters = advance(parameters)
    return (time.perf_counter() - start) / steps, np.real(state(parameters))


def time_on_rod(name, steps=3, dt=1e-3):
    """A few steps of rod-square: the seconds for each, 1 − F at their end, and the peak memory."""
    matrix = 80 * (2 * np.eye(64) - np.eye(64, k=1) - np.eye(64, k=-1))
    seconds, state = globals()[name](matrix, np.ones(64), dt, steps)
    rates, modes = np.linalg.eigh(matrix)
    exact = modes @ (np.exp(-rates * steps * dt) * modes.sum(axis=0))
    infidelity = 1 - abs(exact @ state) / np.linalg.norm(exact) / np.linalg.norm(state)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"step": seconds, "steps": steps, "infidelity": float(infidelity), "memory": megabytes}


if __name__ == "__main__":
    print(json.dumps(time_on_rod(sys.argv[1])))
