r"""
On the way to hardware
======================

What will a run cost on a quantum processor, and what will come back? We solve the paper's six-qubit
rod on a noisy model of an IBM processor, first on the bare device and then through ``Hardware``.
Everything runs locally. It needs the plugins: ``pip install ".[demos,plugins]"``.
"""

import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider

import pl_qite as pq

QUBITS = 6
PROCESSOR = "FakeKolkataV2"  # any model in fake_provider with enough qubits

###############################################################################
# 1. A problem that fits
# ----------------------
#
# The default method is exact for any step, so on hardware there is no reason to take more steps
# than there are times to save. We take one, to :math:`t = 1`.

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(QUBITS, length=6.5)))
problem = {"H": H, "initial": 1.0, "t_end": 1.0, "dt": 1.0, "times": [1.0], "shots": 10_000}
(exact,) = pq.reference(H, 1.0, [1.0])

###############################################################################
# 2. Rehearse
# -----------
#
# ``Hardware`` around a simulator sends the circuits that a processor would get, calibration
# included. So a rehearsal prices the real run. It finds no noise, and keeps every CNOT.

print(pq.solve(**problem, device=pq.Hardware("lightning.qubit"), seed=1).cost)

###############################################################################
# 3. Swap the device
# ------------------
#
# Only ``device`` changes. ``checkpoint`` keeps a file up to date, so that if a queue drops a job,
# the same call goes on from the last step. On the bare device, the solver warns that the
# measurements do not fit the circuit.

warnings.showwarning = lambda message, *where: print("   Warning:", message)

backend = AerSimulator.from_backend(getattr(fake_provider, PROCESSOR)())
seeds = {"seed_transpiler": 1, "simulator": {"seed_simulator": 1}}
processor = qml.device("qiskit.remote", wires=QUBITS, backend=backend, **seeds)

solutions, errors = {}, {}
with tempfile.TemporaryDirectory() as folder:
    for name, device in {"the bare device": processor, "Hardware": pq.Hardware(processor)}.items():
        solution = pq.solve(**problem, device=device, checkpoint=Path(folder, f"{name}.npz"))
        solutions[name] = solution
        errors[name] = np.linalg.norm(solution.values[-1] - exact) / np.linalg.norm(exact)
        print(f"{name}: {errors[name]:.1%} off, {solution.cost}")

###############################################################################
# 4. Look
# -------
#
# The bands are two standard deviations of shot noise. Gate and readout errors bias the bare
# reading, which its band does not cover. ``Hardware`` sent a shorter circuit, and took the effect
# of the remaining noise off the outcomes. That leaves an error of under 5%.

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, (name, solution) in zip(axes, solutions.items(), strict=True):
    solution.plot(ax)
    ax.plot(H.grid.coordinates[0], exact, "k--", linewidth=1)
    ax.set(title=f"Through {name}: {errors[name]:.1%} off")
    ax.set(xlabel="x (dimensionless)", ylabel="f (dimensionless)")
    ax.get_legend().remove()
figure.legend(ax.lines, ["measured at t = 1, ± 2 std", "exact"], loc="outside right center")
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Each reading took seven circuits, and calibration four more. Their depth does not grow with time,
# because earlier steps are merged classically into one preparation. A real processor is one more
# ``backend``, but this library has not been tried on one.
#
# References
# ----------
#
# - The hardware page of the manual, ``docs/hardware.md``, has recipes for IBM, IonQ and Braket.
