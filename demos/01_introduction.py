r"""
The heat equation on a quantum circuit
======================================

A rod is warm in the middle and held at zero at both ends. How does it cool? In ten minutes we
write that question as a Hamiltonian, look at one step of quantum imaginary time evolution (QITE),
solve it on ``lightning.qubit``, and check the answer.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qite as pq

###############################################################################
# 1. From an equation to a Hamiltonian
# ------------------------------------
#
# Sample the temperature :math:`f` at :math:`2^n` points, and the samples fit in the amplitudes of
# :math:`n` qubits. With finite differences for :math:`\nabla^2`, the heat equation becomes
#
# .. math:: \frac{\partial f}{\partial t} = -H f, \qquad H = -\kappa \nabla^2 .
#
# This is Schrödinger's equation in imaginary time. On three qubits, :math:`H` is short enough to
# read.

small = pq.Grid(pq.Axis(3, spacing=1.0, boundary="zero"))
H = -pq.laplacian(small)
print(H.matrix().toarray())
print(H.hamiltonian())

###############################################################################
# 2. One step
# -----------
#
# The map :math:`e^{-H\Delta t}` shrinks the state, so no circuit can apply it. But on one known
# state, a unitary can turn it in the same direction. The default method, ``StaircaseQITE``, finds
# that unitary like this:
#
# 1. The device runs the circuit so far. Its state is read by measuring in :math:`n + 1` bases.
# 2. A classical computer applies :math:`e^{-H\Delta t}` to the state that was read, and keeps the
#    length of the result as one number.
# 3. It writes the new state as a *staircase*: a row of small gates, each one wire along from the
#    last. The step undoes the old staircase and builds the new one.
#
# So the device holds each state and is measured, but **the step is computed classically**. Here is
# the circuit after one step, with its two templates decomposed into rotations and CNOTs.

warm_cells = [0, 0, 1, 1, 1, 1, 0, 0]
stepper = pq.Stepper(H, warm_cells, check_grid=False)  # we know that eight samples are coarse
stepper.step(0.5)
one_step = stepper.solution()


@qml.qnode(qml.device("default.qubit"))
def circuit():
    one_step.circuit(fuse=False)
    return qml.state()


preparation, step = qml.tape.make_qscript(one_step.circuit)(fuse=False).operations
tape = qml.tape.QuantumScript([preparation, qml.Barrier(one_step.wires), step])
(gates,), _ = qml.decompose(tape, gate_set={"RX", "RY", "RZ", "CNOT", "Barrier"})
figure, ax = qml.drawer.tape_mpl(gates, wire_order=one_step.wires)
figure.set_size_inches(14, 3)
title = (
    f"FieldPrep, and after the double line StaircaseStep: {preparation.cnots} + {step.cnots} CNOTs"
)
figure.suptitle(title, fontsize=14)
plt.show()

###############################################################################
# The circuit holds only the shape of the temperature. Multiplying by the length that was kept gives
# the temperature itself, which agrees with the classical answer.

print((circuit().real * one_step.norms[-1]).round(4))
print(pq.reference(H, warm_cells, [0.5])[0].round(4))

###############################################################################
# 3. The whole solution
# ---------------------
#
# ``solve`` repeats that step. Each undoing cancels the staircase before it, so the circuit that is
# sent is always a single staircase. We take 64 points. Lengths are in units of the rod's length
# :math:`L`, times in units of :math:`L^2/\kappa`, and the warm part starts at one degree.

rod = pq.Grid(pq.Axis(6, length=1.0))
H = -pq.laplacian(rod)


def warm_middle(x):
    return abs(x - 0.5) < 0.2


solution = pq.solve(H, warm_middle, t_end=0.05)
print(solution)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
solution.plot(left)
solution.plot(right, kind="map")
left.set(title="The rod at six times", xlabel="x (L)", ylabel="temperature f (K)")
right.set(title="The same, at every saved time", xlabel="x (L)", ylabel="t (L²/κ)")
figure.axes[-1].set_ylabel("temperature f (K)")  # the colour bar
plt.show()

###############################################################################
# 4. Is it right?
# ---------------
#
# There are two errors, and the solution printed an estimate of each. The method's own is
# ``error_estimate``, which we check against the classical answer on the same grid. The grid's is
# ``grid_error``, which falls as the grid is refined. We check it against the Fourier series of the
# continuous equation: at the end, no sample is off by 0.0002 K.

print(pq.compare(solution, pq.reference(H, warm_middle, solution.times)))

k = np.pi * np.arange(1, 50)
weights = 2 * (np.cos(0.3 * k) - np.cos(0.7 * k)) / k * np.exp(-(k**2) * 0.05)
series = np.sin(np.outer(rod.coordinates[0], k)) @ weights
worst_miss = abs(solution.values[-1] - series).max()
true_error = np.linalg.norm(solution.values[-1] - series) / np.linalg.norm(series)
print(f"The largest difference from the Fourier series is {worst_miss:.1e} K.")
print(f"The relative error is {true_error:.1e}, and grid_error says {solution.grid_error[-1]:.1e}.")

###############################################################################
# 5. With shots
# -------------
#
# Hardware returns samples, not probabilities. Only ``device`` and ``shots`` change, and the bands
# show two standard deviations to each side.

sampled = pq.solve(H, warm_middle, t_end=0.05, device="default.qubit", shots=3000, seed=1)
sampled.plot().set(title="The rod from 3,000 shots", xlabel="x (L)", ylabel="temperature f (K)")
plt.show()
print(sampled.cost)

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Each of the 21 readings took seven circuits. Between them, a classical computer held all 64
# amplitudes and took the step, so this is no faster than a classical solver. It gives the right
# answer from the shortest circuits. To have the steps come from measurements alone, pass
# ``method=pq.PoolQITE()`` or ``pq.VariationalQITE()``; ``09_inside_a_step`` opens such a step.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, Scientific Reports 14, 20156 (2024).
# - M. Motta et al., arXiv:1901.07653, which introduced QITE.
# - ``docs/how_it_works.md`` derives the step.
