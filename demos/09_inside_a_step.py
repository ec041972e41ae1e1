r"""
Inside a QITE step
==================

What does a quantum computer measure in one step of imaginary time evolution, and what is done with
the numbers? ``PoolQITE`` is the method to open up, because its steps are functions of measured
Pauli expectations and of nothing else. We follow one step, and then design a pool of our own.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qite as pq

###############################################################################
# 1. One step
# -----------
#
# A step replaces :math:`e^{-H\Delta t}`, which is not unitary, by :math:`e^{-iA\Delta t}`, which
# is. The generator :math:`A = \sum_I a_I \sigma_I` is a sum over a *pool* of Pauli words. We take a
# rod of eight samples, and the words on two adjacent wires. A callback receives each finished
# ``Step``.

H = -pq.laplacian(pq.Grid(pq.Axis(3, spacing=1.0)))
initial = np.array([1.0, 2.0, 3.0, 4.0, 3.0, 1.0, 0.5, 0.2])

steps = []
run = pq.solve(H, initial, 1.0, dt=0.01, method=pq.PoolQITE(domain=2), callback=steps.append)
step = steps[0]
print(step)

###############################################################################
# 2. What the device measured
# ---------------------------
#
# Words that flip the same wires commute, so a single circuit reads them all. The field is real, so
# words with an odd number of Ys are zero and are not measured.

flips = {tuple(letter in "XY" for letter in word) for word in step.expectations}
print(len(step.expectations), "words from", len(flips), "circuits. The largest:")
for word in sorted(step.expectations, key=lambda word: -abs(step.expectations[word]))[:6]:
    print(f"  <{word}> = {step.expectations[word]:+.4f}")

###############################################################################
# 3. The least-squares system
# ---------------------------
#
# The best coefficients solve :math:`S a = b`. Each entry is a sum of the measured words:
#
# .. math:: S_{IJ} = \mathrm{Re}\langle\sigma_I\sigma_J\rangle
#
# .. math:: b_I = \mathrm{Im}\langle\sigma_I H\rangle
#
# :math:`S` is singular, because several words move this state in the same way. A small shift of its
# diagonal picks the solution with small angles.

wire_map = {wire: wire for wire in run.wires}
names = [qml.pauli.pauli_word_to_string(word, wire_map) for word in step.pool]
figure, axes = plt.subplots(1, 3, figsize=(10, 4), width_ratios=[2, 1, 1], layout="constrained")
figure.colorbar(axes[0].imshow(step.S, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.8)
axes[0].set_xticks(range(len(names)), names, rotation=90)
axes[0].set_yticks(range(len(names)), names)
axes[0].set_title("S: overlaps of the words' effects")
for ax, values, title in zip(
    axes[1:], (step.b, step.coefficients), ("b: overlaps with H", "a: the solution"), strict=True
):
    ax.barh(names, values)
    ax.set(title=title, xlabel="per unit time", ylim=(len(names) - 0.5, -0.5))
plt.show()

###############################################################################
# 4. The circuit
# --------------
#
# The step is one rotation for each word, by the angle :math:`2 a_I \Delta t`. It is added to the
# circuit that prepared the state, and the length that it discards is restored classically.

rotations = [
    qml.PauliRot(gate.data[0], word.replace("I", ""), [w for w in run.wires if word[w] != "I"])
    for gate in step.templates[0].decomposition()
    for word in [gate.hyperparameters["pauli_word"]]
]
tape = qml.tape.QuantumScript(
    [pq.FieldPrep(initial, run.wires), qml.Barrier(run.wires), *rotations]
)
figure, ax = qml.drawer.tape_mpl(tape, wire_order=run.wires)
figure.set_size_inches(11, 3)
figure.suptitle("The preparation, and then one step", fontsize=14)
plt.show()
print(f"The norm factor is {step.norm_factor:.6f}.")

###############################################################################
# 5. A pool of your own
# ---------------------
#
# Any Pauli words will do. A real state on three qubits can move in seven directions, and these
# seven words reach them all: each turns one wire, in a way that depends on the wires before it.

X, Y, Z = qml.X, qml.Y, qml.Z
pool = [Y(0), Y(1), Z(0) @ Y(1), Y(2), Z(0) @ Y(2), Z(1) @ Y(2), Z(0) @ Z(1) @ Y(2)]
own = pq.solve(H, initial, 1.0, dt=0.01, method=pq.PoolQITE(pool=pool))
exact = pq.reference(H, initial, run.times)

figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
errors = {}
for label, solution in {"11 words on adjacent pairs": run, "7 words of our own": own}.items():
    errors[label] = np.linalg.norm(solution.values - exact, axis=1) / np.linalg.norm(exact, axis=1)
    (line,) = ax.plot(run.times, 100 * errors[label], label=label)
    ax.plot(run.times, 100 * solution.error_estimate, ":", color=line.get_color())
    print(f"{label}: {errors[label].max():.2%} off, {solution.cost}")
ax.set(xlabel="t (dimensionless)", ylabel="error in the field (%)")
ax.set_title("Two pools; the dotted lines are error_estimate")
ax.legend()
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Both pools follow the rod to within 0.1%, from at most eight circuits a step. On more wires, a
# pool that reaches every direction doubles with each wire, while the words on adjacent wires grow
# only in proportion. By default the steps so far are merged classically, to keep the circuits
# short. With ``fuse=False`` they are not, and only the solving of :math:`S a = b` stands between
# one step and the next.
#
# References
# ----------
#
# - M. Motta et al., *Determining eigenstates and thermal states on a quantum computer using quantum
#   imaginary time evolution*, arXiv:1901.07653.
