r"""
A vibrating drum
================

Imaginary time evolution solves equations that are first order in time. Can it follow a wave? It
can, once the velocity is a second field. We strike a round drum in the middle, and watch the ring
spread and come back. Then we check the drum's lowest note against Bessel's function.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import jn_zeros

import pl_qite as pq

###############################################################################
# 1. The drum
# -----------
#
# The skin obeys :math:`f_{tt} + \gamma f_t = c^2 \nabla^2 f`, and is clamped at its rim. A blow in
# the middle keeps the motion round, so one radial axis is enough. ``wave`` makes the two fields
# :math:`(f, f_t)`, which take one more wire.

RADIUS, SPEED, DAMPING = 0.15, 100.0, 60.0  # m, m/s, 1/s

skin = pq.Grid(pq.Axis(7, length=RADIUS, geometry="cylindrical"))
tension = -(SPEED**2) * pq.laplacian(skin)
H = pq.wave(tension, DAMPING)


def dent(r):
    return -np.exp(-((r / 0.03) ** 2))  # mm


times = np.linspace(0, 0.004, 81)
drum = pq.solve(H, [dent, 0.0], times[-1], times=times)
comparison = pq.compare(drum, pq.reference(H, [dent, 0.0], times))
print(drum, comparison, sep="\n")

###############################################################################
# 2. The skin from above
# ----------------------
#
# ``at`` gives the field at any radius, so it also turns the radial solution into a picture of the
# whole skin. The ring reaches the rim after 1.5 ms, and returns upside down.

x = np.linspace(-RADIUS, RADIUS, 161)
r = np.hypot(x[:, None], x)
heights = np.where(r < RADIUS, drum.at(np.minimum(r, RADIUS))[:, 0], np.nan)

figure, axes = plt.subplots(1, 4, figsize=(11, 3), sharey=True, layout="compressed")
shown = [10, 20, 40, 50]
peak = np.nanmax(abs(heights[shown]))
colours = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
for ax, place in zip(axes, shown, strict=True):
    image = ax.pcolormesh(x, x, heights[place], rasterized=True, **colours)
    ax.add_patch(plt.Circle((0, 0), RADIUS, fill=False, linewidth=0.8))
    ax.set(title=f"t = {1000 * times[place]:g} ms", xlabel="x (m)", aspect="equal")
axes[0].set_ylabel("y (m)")
figure.colorbar(image, ax=axes, label="height (mm)")
plt.show()

###############################################################################
# 3. The lowest note
# ------------------
#
# The lowest mode is the ground state of :math:`-c^2\nabla^2`, whose energy is the square of its
# angular frequency. In the continuum that frequency is :math:`c\,j_0/R`, where :math:`j_0` is the
# first zero of Bessel's function :math:`J_0`.

note = np.sqrt(pq.ground_state(tension).energy) / (2 * np.pi)
exact_note = SPEED * jn_zeros(0, 1)[0] / RADIUS / (2 * np.pi)
print(f"The lowest note is {note:.2f} Hz; Bessel's function gives {exact_note:.2f} Hz.")

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# 128 samples of two fields took eight wires, and each saved time nine circuits. The note is right
# to a hundredth of a percent, which is the grid's own error. A wave does not damp noise as
# diffusion does, so under shots the error grows with the number of steps: save few times.
#
# References
# ----------
#
# - ``docs/equations.md`` describes ``wave``, ``system`` and radial axes.
