# The examples in docs/hardware.md of version 0.1.0. Never edit them: they have to go on running.

import pennylane as qml
import pl_qite as pq

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(3, spacing=0.1)))
problem = dict(H=H, initial=1.0, t_end=0.05, dt=0.01, times=[0.05], shots=10_000)

print(pq.solve(**problem).cost)  # a rehearsal on lightning.qubit prices the real run
solution = pq.solve(**problem, device=qml.device("cirq.simulator", wires=3), checkpoint="rod.npz")

@qml.qnode(qml.device("default.qubit", wires=solution.wires))
def last_state():
    solution.circuit()
    return qml.probs()

qasm = qml.to_openqasm(last_state)()

finished = pq.solve(**problem, checkpoint="rod.npz")  # already complete, so no circuit runs
finished.save("result.npz")
print(pq.load("result.npz"))
