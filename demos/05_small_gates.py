r"""
Full fidelity with three-qubit gates
====================================

The paper's method needs a unitary on a whole axis, and data that is a product across axes. Can
small gates do better? ``StaircaseQITE``, the default method, can: smooth fields are only slightly
entangled, so a staircase of small gates prepares them almost exactly.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qite as pq

T_END = 1.0

###############################################################################
# 1. The square wave again
# ------------------------
#
# We solve the paper's six-qubit rod with gates on :math:`D` adjacent qubits. The inaccurate runs
# say so in a warning, which we print.

warnings.showwarning = lambda message, *where: print("   Warning:", message)

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(6, spacing=0.1)))
methods = {
    "Trotter, D = 4": pq.TrotterQITE(4),
    "staircase, D = 2": pq.StaircaseQITE(2),
    "staircase, D = 3": pq.StaircaseQITE(3),
    "staircase, D = 4": pq.StaircaseQITE(4),
}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
solutions = {}
for label, method in methods.items():
    print(label)
    solution = solutions[label] = pq.solve(H, 1.0, T_END, method=method)
    comparison = pq.compare(solution, pq.reference(H, 1.0, solution.times))
    comparison.plot(axes, label=label)
    print("  ", comparison, solution.cost)
plt.show()

###############################################################################
# 2. The staircase
# ----------------
#
# A step undoes one staircase and builds the next. Consecutive steps cancel in pairs, so the circuit
# for any time is a single staircase. With :math:`D = 2` it is five gates of at most two CNOTs.

(preparation,) = qml.tape.make_qscript(solutions["staircase, D = 2"].circuit)().operations
qml.drawer.tape_mpl(qml.tape.QuantumScript(preparation.decomposition()), wire_order=range(6))
plt.show()

###############################################################################
# 3. Two unequal hot spots
# ------------------------
#
# This plate is far from a product of a function of :math:`x` and one of :math:`y`. Unitaries on
# one axis at a time cannot change that entanglement, however wide they are. A staircase runs
# across both axes, so it can; this data needs gates on four of the ten qubits. The Trotter run
# even invents temperatures below zero, which is why its colours diverge.

plate = pq.Grid(pq.Axis(5, spacing=0.1), pq.Axis(5, spacing=0.1))
H = -0.8 * pq.laplacian(plate)


def hot_spots(x, y):
    broad = np.exp(-((x - 1.0) ** 2 + (y - 1.1) ** 2) / 0.3)
    return broad + 2 * np.exp(-((x - 2.3) ** 2 + (y - 2.2) ** 2) / 0.05)


methods = {"Trotter, whole axes": pq.TrotterQITE(5), "staircase, D = 4": pq.StaircaseQITE(4)}
figure = plt.figure(figsize=(9.5, 6.2), layout="constrained")
for row, (label, method) in zip(figure.subfigures(2), methods.items(), strict=True):
    print(label)
    solution = pq.solve(H, hot_spots, T_END / 2, method=method)
    comparison = pq.compare(solution, pq.reference(H, hot_spots, solution.times))
    print("  ", comparison)
    solution.plot(row.subplots(1, 3), times=T_END * np.array([0.1, 0.25, 0.5]))
    row.suptitle(f"{label}: fidelity {comparison.fidelity.min():.5f}")
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# The staircase took 20 steps where the Trotter method took a thousand, because its step is exact
# for any :math:`\Delta t`. The price is classical: fitting it takes the whole measured state, so it
# offers no speed-up over a classical solver. Rough data needs wider gates, which
# ``StaircaseQITE()`` chooses for itself.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, which leaves fidelity with small domains as an open question.
