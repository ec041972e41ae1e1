r"""
From readings to a table
========================

A steel bar comes out of a press with an uneven temperature, and seven thermocouples record it. Its
left end is clamped to a cold block, and its right end cools in air. When will the bearing seat,
0.32 m along, be under 320 K? We go from a CSV file in kelvin to a probe's curve and a table, under
shot noise.
"""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pl_qite as pq

###############################################################################
# 1. The readings
# ---------------
#
# These readings are made up. A Series that is indexed by position can have any length, and is
# interpolated to the grid.

CSV = """position_m,temperature_K
0.00,293.0
0.08,318.5
0.17,352.0
0.25,371.5
0.34,366.0
0.42,349.5
0.50,338.0
"""
readings = pd.read_csv(io.StringIO(CSV), index_col="position_m")["temperature_K"]

###############################################################################
# 2. The bar
# ----------
#
# The block holds :math:`T = 293` K. At the free end, the heat conducted out equals that which the
# air takes: :math:`c\,T + k\,\partial T/\partial n = c\,T_\mathrm{air}`.

AMBIENT, CONDUCTIVITY, DIFFUSIVITY, TRANSFER = 293.0, 45.0, 1.2e-5, 25.0  # K, W/m/K, m²/s, W/m²/K

air = pq.Robin(a=TRANSFER, b=CONDUCTIVITY, value=TRANSFER * AMBIENT)
bar = pq.Grid(pq.Axis(6, length=0.5, boundary=(pq.Dirichlet(AMBIENT), air)))
H = -DIFFUSIVITY * pq.laplacian(bar)

###############################################################################
# 3. Solve
# --------
#
# Shot noise scales with what the register holds. With ``baseline``, that is the temperature above
# ambient, so the noise is a share of 80 K and not of 370 K. The results are still in kelvin.

HOUR = 3600.0
solution = pq.solve(H, readings, 3 * HOUR, shots=10_000, seed=1, baseline=AMBIENT)
exact = pq.reference(H, readings, solution.times)
worst_miss = abs(solution.values - exact).max()
print(solution, f"The worst sample is {worst_miss:.1f} K off.", sep="\n")

###############################################################################
# 4. The probe
# ------------

SEAT, LIMIT = 0.32, 320.0
hours, seat, noise = solution.times / HOUR, solution.at(SEAT), solution.std_at(SEAT)
safe = np.interp(-LIMIT, -seat, hours)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), sharey=True, layout="constrained")
solution.plot(left, times=[0, 0.45 * HOUR, 1.5 * HOUR, 3 * HOUR])
left.plot(readings, "ko", markersize=4)
left.set(title="The bar (t in seconds), and the readings", xlabel="x (m)", ylabel="temperature (K)")
right.errorbar(hours, seat, 2 * noise, fmt=".", label="measured, ± 2 std")
right.plot(
    hours, [np.interp(SEAT, *solution.coordinates, row) for row in exact], "k--", label="exact"
)
right.axhline(LIMIT, color="grey", linewidth=0.8)
right.set(title=f"The seat is under {LIMIT:g} K after {safe:.1f} h", xlabel="t (h)")
right.legend()
plt.show()

###############################################################################
# 5. The table
# ------------
#
# ``to_dataframe`` has a row for each time and sample, ready for ``to_csv``.

table = solution.to_dataframe()
print(table[table.t == table.t.max()].iloc[::9].round(3).to_string(index=False))

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Twenty-one readings of seven circuits each gave the temperature to within 2 K everywhere. With the
# baseline, the walls' values vanish, so the run needed no extra wire for them.
#
# References
# ----------
#
# - ``docs/equations.md`` gives the boundary conditions for heat fluxes and for cooling in air.
