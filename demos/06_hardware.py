r"""
On the way to hardware
======================

What will a run cost on a quantum processor, and what will come back? We solve one small problem
three times: on ``lightning.qubit`` with shots, through the Cirq plugin, and on a noisy model of an
IBM processor. Everything runs locally. It needs the plugins: ``pip install ".[demos,plugins]"``.
"""

import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pl_qite as pq

STEPS = 5

###############################################################################
# 1. A problem that fits
# ----------------------
#
# Three qubits and a few steps. The default method is exact for any step, so on hardware there is
# no reason to take more steps than there are times to save.

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(3, spacing=0.1)))
t_end = 0.01 * STEPS
problem = {"H": H, "initial": 1.0, "t_end": t_end, "times": np.linspace(0, t_end, STEPS + 1)}
problem |= {"dt": 0.01, "shots": 10_000}
exact = pq.reference(H, 1.0, problem["times"])

###############################################################################
# 2. Rehearse
# -----------
#
# ``cost`` counts the circuits as hardware would get them, whichever device ran. So a rehearsal on
# a simulator prices the real run.

rehearsal = pq.solve(**problem, device=qml.device("lightning.qubit", wires=3, seed=1))
print(rehearsal.cost)

###############################################################################
# 3. Swap the device
# ------------------
#
# Only ``device`` changes. ``checkpoint`` keeps a file up to date, so that if a queue drops a job,
# the same call goes on from the last step. On a noisy device the solver may warn that the
# measurements do not fit the circuit.

warnings.showwarning = lambda message, *where: print("   Warning:", message)
np.random.seed(1)  # Cirq takes no seed of its own

seeds = {"seed_transpiler": 1, "simulator": {"seed_simulator": 1}}
devices = {
    "lightning.qubit": qml.device("lightning.qubit", wires=3, seed=1),
    "cirq.simulator": qml.device("cirq.simulator", wires=3),
    "FakeManilaV2": qml.device("qiskit.remote", wires=3, backend=FakeManilaV2(), **seeds),
}
solutions = {}
with tempfile.TemporaryDirectory() as folder:
    for name, device in devices.items():
        start = time.perf_counter()
        solution = pq.solve(**problem, device=device, checkpoint=Path(folder, f"{name}.npz"))
        seconds, solutions[name] = time.perf_counter() - start, solution
        error = np.linalg.norm(solution.values[-1] - exact[-1]) / np.linalg.norm(exact[-1])
        print(f"{name:16} error {error:5.1%}  {seconds:5.1f} s  {solution.cost}")

###############################################################################
# 4. Look
# -------
#
# The bands are one standard deviation, and the dashed lines are exact. Gate and readout errors
# bias each reading, which the bands do not cover, so the noisy device misses by more.

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), sharey=True, layout="constrained")
for ax, (name, solution) in zip(axes, solutions.items(), strict=True):
    solution.plot(ax, times=[0, t_end])
    ax.plot(H.grid.coordinates[0], exact[[0, -1]].T, "k--", linewidth=0.8)
    ax.set_title(name)
plt.show()

###############################################################################
# 5. Take the circuit elsewhere
# -----------------------------


@qml.qnode(qml.device("default.qubit", wires=3))
def last_state():
    rehearsal.circuit()
    return qml.probs()


print(qml.to_openqasm(last_state, precision=4)())

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Each reading took four circuits, sent as one batch. Their depth does not grow with time, because
# earlier steps are merged into one preparation. A real processor is one more entry in ``devices``,
# but this library has not been tried on one.
#
# References
# ----------
#
# - The hardware page of the manual, ``docs/hardware.md``, lists the tested plugins.
