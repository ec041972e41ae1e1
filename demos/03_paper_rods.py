r"""
Two rods, and the size of the domain
====================================

How many qubits must each QITE step touch to follow the heat equation? This demo redraws the second
figure of Kumar and Wilmott: a square wave between zero walls and a periodic triangle wave, each on
six qubits, with steps on :math:`D` = 2, 4 and 6 of them.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

DOMAINS = (2, 4, 6)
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
# We use the paper's settings: :math:`\Delta t = 0.001`, and a norm corrected every ten steps. Runs
# with :math:`D < 6` are poor, and ``solve`` would warn of it; we print its estimate instead.

warnings.simplefilter("ignore", pq.AccuracyWarning)

solutions, comparisons, exact = {}, {}, {}
for name, (boundary, initial) in rods.items():
    H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(6, spacing=0.1, boundary=boundary)))
    exact[name] = H.grid.coordinates[0], pq.reference(H, initial, np.linspace(0, T_END, 21))
    for domain in DOMAINS:
        solution = solutions[name, domain] = pq.solve(
            H, initial, T_END, dt=1e-3, method=pq.TrotterQITE(domain), norm=pq.CorrectedNorm(10)
        )
        comparisons[name, domain] = pq.compare(solution, exact[name][1])
        print(f"{name}, D = {domain}: {solution}", flush=True)

###############################################################################
# 3. Compare
# ----------
#
# The paper reads each sample as the square root of a probability, so its fidelity is that of
# :math:`|\psi|`. Small domains also flip signs, which that readout hides. We draw both fidelities.

for name in rods:
    x, values = exact[name]
    figure, axes = plt.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
    curves, truth, last, unsigned, signed, mse = axes.flat
    widest = solutions[name, max(DOMAINS)]
    times, shown = widest.times, [0, 1, 4, 10, 20]
    widest.plot(curves, times=times[shown])
    for place, line in zip(shown, curves.lines, strict=True):
        truth.plot(x, values[place], color=line.get_color())
    for domain in DOMAINS:
        solution, comparison = solutions[name, domain], comparisons[name, domain]
        overlaps = (abs(solution.values) * values).sum(axis=1)
        last.plot(x, solution.values[-1] / solution.norms[-1], label=f"D = {domain}", linewidth=1)
        unsigned.plot(times, overlaps / solution.norms / np.linalg.norm(values, axis=1))
        signed.plot(times, comparison.fidelity)
        mse.semilogy(times[1:], comparison.mse[1:])
    last.plot(x, values[-1] / np.linalg.norm(values[-1]), "k--", label="exact")
    last.legend(fontsize="small")
    signed.sharey(unsigned)
    signed.autoscale()
    curves.set_title(f"QITE, D = {max(DOMAINS)}")
    truth.set(title="exact", xlabel="x", ylabel="f")
    last.set(title=f"the states at t = {T_END:g}", xlabel="x", ylabel="amplitude")
    unsigned.set(xlabel="t", ylabel="fidelity of |ψ|, as in the paper")
    signed.set(xlabel="t", ylabel="signed fidelity")
    mse.set(xlabel="t", ylabel="MSE")
    figure.suptitle(name)
    plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# With :math:`D = 6`, a thousand steps took 7,007 circuits and the curves lie on the exact ones.
# A smaller domain has more Trotter terms, so it costs more circuits, and it still fails: the
# Laplacian's Pauli words span the whole register, and the unitary cannot reach them. The digits of
# those runs depend on rounding. The demo on small gates shows a method that does not fail there.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, figure 2.
