r"""
Getting the norm back
=====================

A unitary keeps a state's length, but a cooling rod loses heat. How well can that length be
recovered from measurements? This demo redraws the first figure of Kumar and Wilmott, on a square
wave whose exact norm we know.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

DOMAINS = (6, 4, 2)
T_END = 1.0

###############################################################################
# 1. One run for each domain
# --------------------------
#
# The rod has 64 samples, zero walls and :math:`H = -0.8\nabla^2`. Each step is a unitary on a
# *domain* of :math:`D` adjacent qubits. **Runs with** :math:`D < 6` **are expected to fail**, as
# they do in the paper. ``solve`` would warn of that; we silence the warning and print its error
# estimate.

warnings.simplefilter("ignore", pq.AccuracyWarning)

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(6, spacing=0.1)))
times = np.linspace(0, T_END, round(T_END / 1e-3) + 1)
exact = pq.reference(H, 1.0, times)

runs = {}
for domain in DOMAINS:
    runs[domain] = pq.solve(H, 1.0, T_END, dt=1e-3, times=times, method=pq.TrotterQITE(domain))
    print(f"D = {domain}{' (expected to fail)' * (domain < 6)}: {runs[domain]}", flush=True)

###############################################################################
# 2. Four norms from each run
# ---------------------------
#
# The norm is classical post-processing, so ``with_norm`` tries another with no further circuit.
#
# - :math:`C'` multiplies each step's first-order factor :math:`c' = 1 - 2\Delta t\langle h\rangle`.
# - :math:`C_*` uses the overlap with the ground state, whose share decays at a known rate.
# - :math:`C_\psi` follows :math:`C'`, and is reset to :math:`C_*` every :math:`K` steps.
# - ``StepNorm``, the default here, multiplies the exact factors :math:`\|e^{-h\Delta t}\psi\|`.


def draw(ax, run, norm, label):
    ratio = pq.compare(run.with_norm(norm), exact).norm_ratio
    ax.plot(times, np.log10(ratio), label=label, linewidth=1)
    ax.set(xlabel="t (dimensionless)", ylabel="log₁₀(norm / exact norm)")


norms = {
    "C′": pq.LinearNorm(),
    "C$_*$": pq.CorrectedNorm(every=1),
    "C$_ψ$, K = 10": pq.CorrectedNorm(every=10),
    "StepNorm": pq.StepNorm(),
}
figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
for ax, (title, norm) in zip(axes.flat, norms.items(), strict=True):
    ax.set_title(title)
    for domain, run in runs.items():
        draw(ax, run, norm, f"D = {domain}" + " (expected to fail)" * (domain < 6))
figure.suptitle("The error in the rod's norm, under four ways of tracking it")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
plt.show()

norm_errors = {}
for title, norm in norms.items():
    norm_errors[title] = abs(pq.compare(runs[6].with_norm(norm), exact).norm_ratio - 1).max()
print(f"With D = 6, the worst of the four norms is {max(norm_errors.values()):.2%} off.")

###############################################################################
# 3. The effect of K
# ------------------
#
# Between corrections the error of :math:`c'` builds up, which draws a sawtooth around :math:`C_*`.

figure, axes = plt.subplots(1, len(runs), figsize=(12, 3.6), layout="constrained", squeeze=False)
for ax, (domain, run) in zip(axes.flat, runs.items(), strict=True):
    ax.set_title(f"C$_ψ$ with D = {domain}")
    for every in (500, 100, 10, 1):
        draw(ax, run, pq.CorrectedNorm(every), f"K = {every}")
figure.suptitle("The error in the rod's norm, when it is corrected every K steps")
figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Each Trotter term of each step took seven circuits, and the norms took none. No norm can mend a
# wrong state: with :math:`D < 6` they all fail, while with :math:`D = 6` all are within 1%. The
# digits of the poor runs depend on rounding, so only their character matches the published figure.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, Scientific Reports 14, 20156 (2024), figure 1.
