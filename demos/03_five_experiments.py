r"""
Five experiments with narrow gates
==================================

Kumar and Wilmott solve the heat equation on two rods and three plates. Their method needs unitaries
as wide as a whole axis. Can the same experiments be done with gates on three qubits? We try the
library's three other methods, and compare their errors and their circuits.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

EXPERIMENTS = ("rod-square", "rod-triangle", "plate-square", "plate-triangle", "plate-mixed")
T_END = 1.0
SAVED_TIMES = 21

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
experiments = {name: experiments[name] for name in EXPERIMENTS}

###############################################################################
# 2. Solve
# --------
#
# - ``StaircaseQITE``, the default, computes each step classically from the measured state.
# - ``PoolQITE`` fits each step from Pauli expectations alone. With ``long_steps`` it takes some
#   dozens of steps, where the paper takes a thousand.
# - ``VariationalQITE`` turns the angles of one circuit, also from measurements alone.
#
# The last two need hundreds or thousands of circuits a step on a plate. To save time, the simulator
# computes what those circuits would measure from its state. Some runs pass the 1% error at which
# ``solve`` warns; we print the estimate instead.

warnings.filterwarnings("ignore", "The estimated error", pq.AccuracyWarning)

methods = {
    "StaircaseQITE": {"method": pq.StaircaseQITE(domain=3)},
    "PoolQITE": {"method": pq.PoolQITE(domain=3, long_steps=True), "measure": "state"},
    "VariationalQITE": {"method": pq.VariationalQITE(domain=3), "measure": "state"},
}
times = np.linspace(0, T_END, SAVED_TIMES)
exact = {name: pq.reference(H, initial, times) for name, (H, initial) in experiments.items()}
solutions, comparisons = {}, {}
print(f"{'method':17}{'experiment':16}{'steps':>6}{'CNOTs':>8}{'1 - F':>8}{'error estimate':>16}")
for label, options in methods.items():
    for name, (H, initial) in experiments.items():
        solution = solutions[name, label] = pq.solve(H, initial, T_END, times=times, **options)
        comparison = comparisons[name, label] = pq.compare(solution, exact[name])
        print(
            f"{label:17}{name:16}{len(solution.steps):6}{solution.cost.cnots:8}"
            f"{1 - comparison.fidelity.min():8.0e}{solution.error_estimate.max():16.0e}",
            flush=True,
        )

###############################################################################
# 3. Compare
# ----------
#
# The upper row has each field at the end, with a plate cut through its middle. The lower row has
# :math:`1 - F`, where the fidelity :math:`F` is the overlap with the exact state. Under
# :math:`10^{-15}` that is only rounding, so the curves go no lower. The two measured methods are
# visibly off on plate-triangle, and their error estimates say so.

figure, axes = plt.subplots(2, len(experiments), figsize=(13, 5.6), layout="constrained")
for (upper, lower), (name, (H, _)) in zip(axes.T, experiments.items(), strict=True):
    x, middle = H.grid.coordinates[0], np.s_[-1, :, 16] if "plate" in name else -1
    for number, (label, marker) in enumerate(zip(methods, "oxs", strict=True)):
        turns = number, len(x) // 10  # the methods take turns, so that none hides another
        field = solutions[name, label].values[middle]
        upper.plot(x, field, marker, markevery=turns, markersize=4, label=label)
        lower.semilogy(times[1:], np.maximum(1 - comparisons[name, label].fidelity[1:], 1e-15))
    upper.plot(x, exact[name][middle], "k", linewidth=1, label="exact")
    upper.set(title=name, xlabel="x", ylabel=f"f at t = {T_END:g}")
    lower.set(xlabel="t", ylabel="1 − F", ylim=(2e-16, 1))
figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.suptitle("The five experiments with three-qubit gates (all quantities are dimensionless)")
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# At every saved time, the staircase has :math:`1 - F` under :math:`10^{-7}`, but its step is
# classical. The two methods that work from measurements are under :math:`4 \times 10^{-3}` on
# plate-triangle, and under :math:`3 \times 10^{-4}` on the rest. Before the first saved time, while
# a square's edges are sharp, ``PoolQITE`` reaches :math:`6 \times 10^{-4}`.
#
# The CNOTs of ``PoolQITE`` are those of its steps after they are merged classically, while
# ``VariationalQITE`` needs no merging. With domains this small the paper's own method fails, as
# ``02_the_paper`` shows.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, *Generalising quantum imaginary time evolution to solve linear
#   partial differential equations*, Scientific Reports 14, 20156 (2024).
