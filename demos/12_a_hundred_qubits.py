r"""
A hundred qubits
================

:math:`n` qubits hold :math:`2^n` samples, which is the whole appeal of the method. Can we use a
grid that no array could hold? We cool a block of :math:`4096^3` samples on 36 qubits, and then
solve the heat equation in ten dimensions on 100. This needs the tensor-network simulator: ``pip
install ".[demos,tensor]"``.
"""

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

BLOCK_QUBITS = 12
DIMENSIONS = 10

###############################################################################
# 1. A block with two hot spots
# -----------------------------
#
# The block has 69 billion samples, so its data is given as a sum of products, with one factor for
# each axis. The solver then holds every state as a matrix product state, and picks
# ``default.tensor`` as the device.

block = pq.Grid(*[pq.Axis(BLOCK_QUBITS, length=1.0)] * 3)


def spot(centre, width):
    return pq.outer(block, *(lambda x, c=c: np.exp(-((x - c) ** 2) / width) for c in centre))


H = -pq.laplacian(block)
hot = spot((0.3, 0.35, 0.5), 0.02) + 0.6 * spot((0.7, 0.65, 0.55), 0.01)
cooled = pq.solve(H, hot, 0.004, dt=0.002, times=[0, 0.002, 0.004], device="default.tensor")
print(cooled)

###############################################################################
# 2. Slices
# ---------
#
# There is no ``values`` array. ``plot`` forms only the samples that it draws, and ``at`` only those
# that are asked for.

figure, rows = plt.subplots(2, 3, figsize=(10, 6), layout="compressed")
for row, z in zip(rows, (0.5, 0.62), strict=True):
    cooled.plot(row, cut={2: z})
for ax in rows.flat:
    ax.collections[0].set_clim(0, 1)  # one scale for both rows
figure.suptitle("Slices of the block (all quantities are dimensionless)")
plt.show()

###############################################################################
# 3. Ten dimensions
# -----------------
#
# A grid of :math:`1024^{10}` samples takes 100 qubits. A product of sines decays as
# :math:`e^{-d\pi^2 t}` in :math:`d` dimensions, which gives a closed form to compare with.

space = pq.Grid(*[pq.Axis(10, length=1.0)] * DIMENSIONS)
mode = pq.outer(space, *[lambda x: np.sin(np.pi * x)] * DIMENSIONS)
times = np.linspace(0, 0.02, 5)
run = pq.solve(-pq.laplacian(space), mode, 0.02, dt=0.005, times=times, device="default.tensor")

centre = run.at(*[0.5] * DIMENSIONS)
error = abs(centre / np.exp(-DIMENSIONS * np.pi**2 * times) - 1).max()
print(run, f"The centre is within {error:.0e} of the closed form.", sep="\n")

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
fine = np.linspace(0, 0.02)
ax.plot(fine, np.exp(-DIMENSIONS * np.pi**2 * fine), "k--", label="closed form")
ax.plot(times, centre, "o", label=f"certified on {len(run.wires)} qubits")
ax.set(xlabel="t (dimensionless)", ylabel="f at the centre (dimensionless)")
ax.set_title(f"Diffusion in {DIMENSIONS} dimensions")
ax.legend()
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Time and memory grow with the number of axes and the field's rank, and not with the number of
# samples. The error, under :math:`10^{-4}`, is the grid's own. But this is no quantum advantage. A
# field of low rank is just what a classical tensor-train solver handles well, and it does the same
# sums without a device. Here each state is computed classically, and the device only certifies it.
#
# References
# ----------
#
# - ``docs/large_grids.md`` lists what such a run can and cannot do.
