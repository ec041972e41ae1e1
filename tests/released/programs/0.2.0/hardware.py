# The examples in docs/hardware.md of version 0.2.0. Never edit them: they have to go on running.

import numpy as np
import pennylane as qml
import pl_qite as pq

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(3, spacing=0.1)))
problem = dict(H=H, initial=np.sin, t_end=0.05, dt=0.05, times=[0.05], shots=10_000)

print(pq.solve(**problem, device=pq.Hardware("lightning.qubit")).cost)  # a rehearsal, and its price

from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

backend = AerSimulator.from_backend(FakeManilaV2())
fake = qml.device("qiskit.remote", wires=3, backend=backend, simulator={"seed_simulator": 1})
print(pq.solve(**problem, device=pq.Hardware(fake)))

solution = pq.solve(**problem, method=pq.StaircaseQITE(max_cnots=3), checkpoint="rod.npz")

@qml.qnode(qml.device("default.qubit", wires=solution.wires))
def last_state():
    solution.circuit()
    return qml.probs()

qasm = qml.to_openqasm(last_state)()

print(pq.load("rod.npz"))
