r"""
Three plates
============

Does QITE carry over to two dimensions? This demo redraws the third figure of Kumar and Wilmott:
three plates of 32 × 32 samples, five qubits for each axis, with steps on a *domain* of
:math:`D` = 6, 4 or 2 adjacent qubits of one axis. It takes some minutes; ``DOMAINS = (6,)`` takes a
sixth of that.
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
# All have :math:`H = -0.8\nabla^2` at spacing 0.1, and differ in their walls and data.

tent = 1 - abs(np.arange(32) / 16 - 1)
x = 0.1 * np.arange(1, 33)
plates = {
    "plate-square": (("zero", "zero"), np.ones((32, 32))),
    "plate-triangle": (("periodic", "periodic"), 1 + np.outer(tent, tent)),
    "plate-mixed": (("zero", "periodic"), np.outer(6 * x * (3.3 - x) / 3.3**2, 1 + tent)),
}

###############################################################################
# 2. Solve
# --------
#
# A domain never crosses from one axis to the other, so :math:`D = 6` means a whole axis. **Runs
# with smaller domains are expected to fail**, as they do in the paper. ``solve`` would warn of
# that; we print its error estimate instead.

warnings.simplefilter("ignore", pq.AccuracyWarning)

labels = {domain: f"D = {domain}" + " (expected to fail)" * (domain < 6) for domain in DOMAINS}
solutions, comparisons, exact = {}, {}, {}
for name, (boundaries, initial) in plates.items():
    grid = pq.Grid(*(pq.Axis(5, spacing=0.1, boundary=boundary) for boundary in boundaries))
    H = -0.8 * pq.laplacian(grid)
    exact[name] = grid.coordinates, pq.reference(H, initial, np.linspace(0, T_END, 21))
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
# Each row of pictures is one domain, and the last is the exact solution, whose range sets the
# colours. Beside the signed fidelity :math:`F` is that of :math:`|\psi|`, which the paper reports.

for name in plates:
    coordinates, values = exact[name]
    times, shown = np.linspace(0, T_END, 21), [0, 2, 8, 20]
    rows = {f"D = {domain}": solutions[name, domain].values for domain in DOMAINS}
    rows["exact"] = values
    figure = plt.figure(figsize=(12.5, max(2 * len(rows), 5.5)), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(2.6, 1))
    panels = left.subplots(len(rows), len(shown), sharex=True, sharey=True)
    scale = {"vmin": values.min(), "vmax": values.max()}
    for row, (label, fields) in zip(panels, rows.items(), strict=True):
        row[0].set_ylabel(f"{label}\ny")
        for panel, place in zip(row, shown, strict=True):
            mesh = panel.pcolormesh(*coordinates, fields[place].T, rasterized=True, **scale)
            panel.set_aspect("equal")
    for top, bottom, place in zip(panels[0], panels[-1], shown, strict=True):
        top.set_title(f"t = {times[place]:g}")
        bottom.set_xlabel("x")
    left.colorbar(mesh, ax=panels, label="f", extend="both", shrink=0.7)

    unsigned, signed, mse = right.subplots(3, sharex=True)
    for domain in DOMAINS:
        solution, comparison = solutions[name, domain], comparisons[name, domain]
        overlaps = (abs(solution.values) * values).sum(axis=(1, 2))
        of_moduli = overlaps / solution.norms / np.linalg.norm(values, axis=(1, 2))
        unsigned.semilogy(times[1:], 1 - of_moduli[1:])
        signed.semilogy(times[1:], 1 - comparison.fidelity[1:], label=labels[domain])
        mse.semilogy(times[1:], comparison.mse[1:])
    signed.set(ylabel="1 − F, signed")
    unsigned.set(title="Errors", ylabel="1 − F of |ψ|", ylim=signed.get_ylim())
    mse.set(xlabel="t", ylabel="MSE")
    right.legend(loc="outside lower center", fontsize="small")
    figure.suptitle(f"{name}, under TrotterQITE (all quantities are dimensionless)")
    plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# With :math:`D = 6`, each step took eleven circuits for each axis. Two of the plates are then all
# but exact. The triangle plate stops at a fidelity near 0.9986, because it is not a product of a
# function of :math:`x` and one of :math:`y`, and no unitary on one axis can change how the two are
# entangled. The demo on small gates shows data on which that matters far more, and the remedy.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, Scientific Reports 14, 20156 (2024), figure 3.
