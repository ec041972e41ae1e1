r"""
Two rods, and the size of the domain
====================================

How many qubits must each QITE step touch to follow the heat equation? This demo redraws the second
figure of Kumar and Wilmott: a square wave between zero walls and a periodic triangle wave, each on
six qubits, with steps on a *domain* of :math:`D` = 6, 4 or 2 of them.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

DOMAINS = (6, 4, 2)
T_END = 1.0

###############################################################################
# 1. The problems
# ---------------
#
# Both have :math:`H = -0.8\nabla^2` at spacing 0.1. The exact solution on the same grid is the
# known answer.

rods = {
    "rod-square": ("zero", np.ones(64)),
    "rod-triangle": ("periodic", 1 - abs(np.arange(64) / 32 - 1)),
}

###############################################################################
# 2. Solve
# --------
#
# We use the paper's settings: :math:`\Delta t = 0.001`, and a norm corrected every ten steps.
# **Runs with** :math:`D < 6` **are expected to fail**, as they do in the paper. ``solve`` would
# warn of that; we print its error estimate instead.

warnings.simplefilter("ignore", pq.AccuracyWarning)

labels = {domain: f"D = {domain}" + " (expected to fail)" * (domain < 6) for domain in DOMAINS}
solutions, comparisons, exact = {}, {}, {}
for name, (boundary, initial) in rods.items():
    H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(6, spacing=0.1, boundary=boundary)))
    exact[name] = H.grid.coordinates[0], pq.reference(H, initial, np.linspace(0, T_END, 21))
    for domain in DOMAINS:
        solution = solutions[name, domain] = pq.solve(
            H, initial, T_END, dt=1e-3, method=pq.TrotterQITE(domain), norm=pq.CorrectedNorm(10)
        )
        comparisons[name, domain] = pq.compare(solution, exact[name][1])
        print(f"{name}, {labels[domain]}: {solution}", flush=True)

###############################################################################
# 3. Compare
# ----------
#
# The fidelity :math:`F` is the overlap of the normalised state with the exact one. The paper reads
# each sample as the square root of a probability, so its fidelity is that of :math:`|\psi|`. Small
# domains also flip signs, which that readout hides. We draw :math:`1 - F` both ways.

for name in rods:
    x, values = exact[name]
    figure, axes = plt.subplots(2, 3, figsize=(12, 6.8), layout="constrained")
    curves, truth, last, unsigned, signed, mse = axes.flat
    widest = solutions[name, max(DOMAINS)]
    times, shown = widest.times, [0, 1, 4, 10, 20]
    widest.plot(curves, times=times[shown])
    for place, line in zip(shown, curves.lines, strict=True):
        truth.plot(x, values[place], color=line.get_color())
    for domain in DOMAINS:
        solution, comparison = solutions[name, domain], comparisons[name, domain]
        overlaps = (abs(solution.values) * values).sum(axis=1)
        of_moduli = overlaps / solution.norms / np.linalg.norm(values, axis=1)
        last.plot(x, solution.values[-1] / solution.norms[-1], label=labels[domain], linewidth=1)
        unsigned.semilogy(times[1:], 1 - of_moduli[1:])
        signed.semilogy(times[1:], 1 - comparison.fidelity[1:])
        mse.semilogy(times[1:], comparison.mse[1:])
    last.plot(x, values[-1] / np.linalg.norm(values[-1]), "k--", label="exact")
    curves.set(title=f"QITE, D = {max(DOMAINS)}", xlabel="x")
    truth.set(title="The exact solution", xlabel="x", ylabel="f", ylim=curves.get_ylim())
    last.set(title=f"The states at t = {T_END:g}", xlabel="x", ylabel="amplitude")
    signed.set(title="Signed fidelity", xlabel="t", ylabel="1 − F")
    unsigned.set(title="Fidelity of |ψ|, as in the paper", xlabel="t", ylabel="1 − F")
    unsigned.set_ylim(signed.get_ylim())
    mse.set(title="Mean square error", xlabel="t", ylabel="MSE")
    figure.legend(*last.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"{name}, under TrotterQITE (all quantities are dimensionless)")
    plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# With :math:`D = 6`, a thousand steps took 7,007 circuits, and :math:`1 - F` was under
# :math:`10^{-6}` at every saved time. It peaks at :math:`3 \times 10^{-6}` before the first of
# them, while the square wave's edges are still sharp. A smaller domain has more Trotter terms, so
# it costs more circuits, and it still fails: the Laplacian's Pauli words span the whole register,
# and the unitary cannot reach them. Such runs magnify rounding errors, so your figures may differ.
# The other two methods do not fail there, as ``13_five_experiments`` shows.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, Scientific Reports 14, 20156 (2024), figure 2.
