r"""
The paper's five experiments, with three-qubit gates
====================================================

Kumar and Wilmott solve the heat equation on two rods and three plates. Their method needs unitaries
as wide as a whole axis. Can the same experiments be done with gates on three qubits? They can, both
by the default method and by ``PoolQITE``.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

T_END = 1.0

###############################################################################
# 1. The problems
# ---------------
#
# All have :math:`H = -0.8\nabla^2` at spacing 0.1. A rod has 64 samples, and a plate 32 × 32.


def heat(qubits, *boundaries):
    axes = (pq.Axis(qubits, spacing=0.1, boundary=boundary) for boundary in boundaries)
    return -0.8 * pq.laplacian(pq.Grid(*axes))


def tent(size):
    return 1 - abs(2 * np.arange(size) / size - 1)


x = 0.1 * np.arange(1, 33)
arch = 6 * x * (3.3 - x) / 3.3**2
experiments = {
    "rod-square": (heat(6, "zero"), 1.0),
    "rod-triangle": (heat(6, "periodic"), tent(64)),
    "plate-square": (heat(5, "zero", "zero"), 1.0),
    "plate-triangle": (heat(5, "periodic", "periodic"), 1 + np.outer(tent(32), tent(32))),
    "plate-mixed": (heat(5, "zero", "periodic"), np.outer(arch, 1 + tent(32))),
}

###############################################################################
# 2. Solve
# --------
#
# The default method, ``StaircaseQITE``, takes 20 steps. ``PoolQITE`` takes the paper's thousand. It
# needs hundreds of circuits a step on a plate, so we let the simulator compute its expectations
# from the state. Two of its runs pass the 1% error at which ``solve`` warns; we print the estimate
# instead.

warnings.simplefilter("ignore", pq.AccuracyWarning)

methods = {
    "StaircaseQITE": {"method": pq.StaircaseQITE(domain=3)},
    "PoolQITE": {"method": pq.PoolQITE(domain=3), "dt": 1e-3, "measure": "state"},
}
times = np.linspace(0, T_END, 21)
exact = {name: pq.reference(H, initial, times) for name, (H, initial) in experiments.items()}
solutions, comparisons = {}, {}
for label, options in methods.items():
    for name, (H, initial) in experiments.items():
        solution = solutions[name, label] = pq.solve(H, initial, T_END, **options)
        comparison = comparisons[name, label] = pq.compare(solution, exact[name])
        print(
            f"{label:15}{name:16}1 - F = {1 - comparison.fidelity.min():.0e}, "
            f"error estimate {solution.error_estimate.max():.0e}",
            flush=True,
        )

###############################################################################
# 3. Compare
# ----------
#
# The upper row has each field at the end, with a plate cut through its middle. The lower row has
# :math:`1 - F`, where the fidelity :math:`F` is the overlap with the exact state. Under
# :math:`10^{-15}` that is only rounding, so the curves stop there. ``PoolQITE`` is visibly off
# on plate-triangle: it keeps too much of the peak, and its error estimate of 7% says so.

figure, axes = plt.subplots(2, 5, figsize=(13, 5.6), layout="constrained")
for (upper, lower), (name, (H, _)) in zip(axes.T, experiments.items(), strict=True):
    x, middle = H.grid.coordinates[0], np.s_[-1, :, 16] if "plate" in name else -1
    for label, marker in zip(methods, "ox", strict=True):
        upper.plot(x[::2], solutions[name, label].values[middle][::2], marker, label=label)
        lower.semilogy(times[1:], np.maximum(1 - comparisons[name, label].fidelity[1:], 1e-15))
    upper.plot(x, exact[name][middle], "k", linewidth=1, label="exact")
    upper.set(title=name, xlabel="x", ylabel=f"f at t = {T_END:g}")
    lower.set(xlabel="t", ylabel="1 − F", ylim=(2e-16, 1))
figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.suptitle("The five experiments with three-qubit gates (all quantities are dimensionless)")
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# The staircase keeps :math:`1 - F` under :math:`10^{-7}` on all five, but its step is computed
# classically. ``PoolQITE`` fits its steps from measured expectations alone, and stays under
# :math:`2 \times 10^{-3}`. With domains this small the paper's own method fails, as the demos
# ``03_paper_rods`` and ``04_paper_plates`` show.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, Scientific Reports 14, 20156 (2024).
