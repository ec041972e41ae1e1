r"""
A heated plate of two materials
===============================

A plate is steel on the left and copper on the right. A heater under the steel runs for a minute.
Where does the heat go? This demo has a source that varies in time, a conductivity that varies in
space, and three kinds of wall.
"""

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

###############################################################################
# 1. Walls
# --------
#
# Lengths are in centimetres and times in seconds, and :math:`f` is the temperature above the
# room's. The right edge is clamped at 5 degrees. The top loses heat to the air, as
# :math:`0.1 f + \partial f/\partial n = 0` with :math:`n` pointing outward. The other two edges are
# insulated.

grid = pq.Grid(
    pq.Axis(5, length=12.0, boundary=("insulated", pq.Dirichlet(5.0))),
    pq.Axis(4, length=6.0, boundary=("insulated", pq.Robin(a=0.1, b=1.0))),
)

###############################################################################
# 2. Materials and the heater
# ---------------------------
#
# .. math:: \frac{\partial f}{\partial t} = \nabla\cdot(\kappa\nabla f) + s(t, x, y)
#
# The two metals hold about the same heat per volume, so one diffusivity :math:`\kappa` describes
# each. The source and the wall's value take one more qubit, ten in all.

H = -pq.diffusion(grid, lambda x, y: np.where(x < 6, 0.12, 1.1))


def heater(t, x, y):
    return 6 * np.exp(-((x - 3.5) ** 2 + (y - 2) ** 2)) * (t < 60)


solution = pq.solve(H, 0.0, t_end=120.0, source=heater, times=np.linspace(0, 120, 41))
print(solution)

###############################################################################
# 3. Look
# -------
#
# Heat piles up in the steel, and the copper carries off whatever reaches it. A cut along the plate
# shows the kink where they meet.

figure, axes = plt.subplots(2, 2, figsize=(9, 4.8), layout="compressed")
solution.plot(axes, times=[9, 30, 60, 120])
for ax in axes.flat:
    ax.set(title=f"{ax.get_title()} s", xlabel="x (cm)", ylabel="y (cm)")
    ax.label_outer()
figure.axes[-1].set_ylabel("temperature above the room's (K)")
figure.suptitle("Steel on the left, copper on the right; the heater stops at 60 s")
plt.show()

ax = solution.plot(cut={1: 2.0}, times=[9, 30, 60, 75, 120])
ax.axvline(6, color="grey", linestyle=":")
ax.set(xlabel="x (cm)", ylabel="temperature above the room's (K)")
ax.set_title("A cut through the heater (t in seconds)")
plt.show()

###############################################################################
# In a running notebook, the next cell plays an animation. ``solution.animate("plate.gif")`` saves
# it.

animation = solution.animate()
animation  # noqa: B018

###############################################################################
# 4. Check
# --------
#
# Every sample is within a thousandth of a degree of the classical solution on the same grid.

worst_miss = abs(solution.values - pq.reference(H, 0.0, solution.times, source=heater)).max()
print(f"The worst sample is {worst_miss:.0e} K off.")

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Each reading took eleven circuits, but to match the grid's solution this closely they need about
# a thousand CNOTs, which is beyond today's processors. ``StaircaseQITE(tolerance=1e-2)`` trades
# digits for depth, and ``cost`` tells how much it saves.
#
# References
# ----------
#
# - ``docs/equations.md`` says where each wall lies, and how a heat flux becomes a gradient.
