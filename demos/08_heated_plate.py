r"""
A heated bracket
================

An L-shaped aluminium bracket has one end bolted to a cold frame and a heater glued to its other
arm. A coolant pipe passes through a hole at the bend. How hot does the bracket get, and where does
the heat go? This demo has an outline, a steady state, a heat balance and a test of the grid.
"""

import matplotlib.pyplot as plt
import numpy as np

import pl_qite as pq

###############################################################################
# 1. The part
# -----------
#
# Lengths are in centimetres and times in seconds, and :math:`f` is the temperature above the
# room's. The bracket fills a box of 12 × 8, less a notch and the hole. The box's right wall is the
# frame, at −10 degrees, and its other walls are insulated.
#
# One condition serves the whole outline, so it is a ``Robin`` wall that changes kind. The pipe
# holds the hole at the room's temperature, and the notch is insulated.


def in_notch(x, y):
    return (x > 4) & (y > 4)


def from_pipe(x, y):
    return np.hypot(x - 2.2, y - 2.0)


def on_pipe(x, y):
    return from_pipe(x, y) < 1.5


edge = pq.Robin(a=on_pipe, b=lambda x, y: ~on_pipe(x, y))
frame = pq.Robin(a=1.0, b=0.0, value=-10.0)  # on the cells' faces, as the insulated walls are


def bracket(per_centimetre):
    return pq.Grid(
        pq.Axis(samples=12 * per_centimetre, length=12.0, boundary=("insulated", frame)),
        pq.Axis(samples=8 * per_centimetre, length=8.0, boundary="insulated"),
        inside=lambda x, y: ~in_notch(x, y) & (from_pipe(x, y) > 0.8),
        edge=edge,
    )


grid = bracket(4)
print(f"{grid.inside.sum()} samples inside a box of {grid.shape}, on {len(grid.wires)} qubits")

###############################################################################
# 2. Switch the heater on
# -----------------------
#
# .. math:: \frac{\partial f}{\partial t} = \kappa\nabla^2 f + s(x, y)
#
# The plate is 0.5 cm thick, and the heater puts 20 W into a patch of 2 × 2 cm. The source and the
# frame's temperature take one more qubit.

KAPPA = 0.97  # cm²/s
CAPACITY = 2.43 * 0.5  # J/K for each cm² of plate
POWER = 20.0  # W


def heater(x, y):
    return POWER / (4 * CAPACITY) * ((abs(x - 2) < 1) & (abs(y - 6) < 1))


conduction = KAPPA * pq.laplacian(grid)
warming = pq.solve(-conduction, 0.0, t_end=60.0, source=heater, times=np.linspace(0, 60, 21))
print(warming)

figure, axes = plt.subplots(2, 2, figsize=(8, 5.2), layout="compressed")
warming.plot(axes, times=[3, 9, 21, 60])
for ax in axes.flat:
    ax.set(title=f"{ax.get_title()} s", xlabel="x (cm)", ylabel="y (cm)")
    ax.label_outer()
figure.axes[-1].set_ylabel("temperature above the room's (K)")
plt.show()

###############################################################################
# 3. The steady state and its heat balance
# ----------------------------------------
#
# ``flux`` tells what leaves through each wall. Once the field has settled, the pipe and the frame
# together take what the heater gives.

settled = pq.steady_state(-conduction, source=heater)
to_pipe, to_frame = (CAPACITY * conduction.flux(settled.values[-1], w) for w in ("edge", (0, 1)))
imbalance = abs((to_pipe + to_frame) / POWER - 1)
print(f"The middle of the heater settles at {settled.at(2, 6)[-1]:.2f} K above the room.")
print(f"The pipe takes {to_pipe:.2f} W and the frame {to_frame:.2f} W.")
print(f"They miss the heater's {POWER:g} W by {imbalance:.0e} of it.")

###############################################################################
# On the way there, the rest of the power warms the metal. The frame draws most at first,
# while the bracket beside it is still warm.

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for label, wall in (("to the pipe", "edge"), ("to the frame", (0, 1))):
    ax.plot(warming.times[1:], CAPACITY * conduction.flux(warming.values[1:], wall), label=label)
ax.axhline(POWER, color="grey", linestyle=":", label="from the heater")
ax.set(xlabel="t (s)", ylim=(-2, 22), ylabel="heat flow (W)")
ax.legend(loc="lower right")
plt.show()

###############################################################################
# 4. Is the grid fine enough?
# ---------------------------
#
# The pipe's edge lies at its true place between the samples, so the round hole costs no order of
# accuracy. The sharp inner corner does, since the gradient is infinite there. Even so, the grid
# above is within half a percent of one twice as fine.

peaks = {4: settled.at(2, 6)[-1]}
for per_centimetre in (1, 2, 8):
    H = -KAPPA * pq.laplacian(bracket(per_centimetre))
    other = pq.steady_state(H, source=heater, check_grid=False)  # some are coarse on purpose
    peaks[per_centimetre] = other.at(2, 6)[-1]
for per_centimetre, peak in sorted(peaks.items()):
    print(f"spacing {1 / per_centimetre:<5g} cm: {peak:.3f} K")
change = abs(peaks[4] / peaks[8] - 1)

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# A field within an outline is far from a product across its axes, so its circuits have thousands of
# CNOTs, which is beyond today's processors. ``StaircaseQITE(tolerance=1e-2)`` trades digits for
# depth, and ``cost`` tells how much it saves. The fluxes are classical sums over the field that was
# read from the device.
#
# References
# ----------
#
# - ``docs/shapes.md`` says where an edge lies, and how a flux is taken.
