r"""
Pricing options
===============

What is the right to buy a share for 75 in three years worth today? The Black–Scholes equation
answers that. Its operator is not Hermitian, which QITE takes in its stride, and we can check the
result against a closed form.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import pl_qite as pq

###############################################################################
# 1. The equation
# ---------------
#
# With :math:`\tau` the time left, :math:`S` the share price, :math:`r` the interest rate and
# :math:`\sigma` the volatility, the price :math:`u` obeys
#
# .. math:: \frac{\partial u}{\partial\tau} = \tfrac12\sigma^2 S^2 u'' + r S u' - r u .
#
# :math:`H` is minus the right-hand side. Far from the strike a price is a straight line in
# :math:`S`, which is what ``"linear"`` walls say.

rate, volatility, years = 0.04, 0.2, 3.0


def black_scholes(grid):
    S = pq.multiply(grid, lambda s: s)
    spreading = volatility**2 / 2 * S @ S @ pq.derivative(grid, 2)
    return rate - spreading - rate * S @ pq.derivative(grid, 1)


grid = pq.Grid(pq.Axis(6, length=150.0, boundary="linear"))
H = black_scholes(grid)
print(H)

###############################################################################
# 2. Six contracts
# ----------------
#
# A contract is its payoff at :math:`\tau = 0`. We use gates on three qubits at most.

(s,) = grid.coordinates
payoffs = {
    "call": np.maximum(s - 75, 0),
    "put": np.maximum(75 - s, 0),
    "bull spread": np.clip(s - 50, 0, 50),
    "bear spread": np.clip(100 - s, 0, 50),
    "straddle": abs(s - 75),
    "strangle": np.maximum(50 - s, 0) + np.maximum(s - 100, 0),
}
figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
solutions = {}
for ax, (name, payoff) in zip(axes.flat, payoffs.items(), strict=True):
    solution = solutions[name] = pq.solve(H, payoff, years, method=pq.StaircaseQITE(domain=3))
    fidelity = pq.compare(solution, pq.reference(H, payoff, solution.times)).fidelity.min()
    print(f"{name:12} 1 - F = {1 - fidelity:.0e}")
    solution.plot(ax, times=[0, years / 2, years])
    ax.set(title=name, xlabel="share price (€)", ylabel="option price (€)")
    ax.get_legend().remove()
figure.legend(ax.lines, ["at expiry", "1.5 years before", "3 years before"], loc="outside right")
figure.suptitle("The prices of six contracts")
plt.show()

###############################################################################
# A true price is never negative, but the bear spread, and less so the put, dip below zero near
# :math:`S = 150`. That is the fault of the wall, not of QITE: these prices are still curved there,
# and a ``"linear"`` wall continues them as a straight line. The classical solution on this grid
# dips just as far, and a wall twice as far out all but removes the dip. Other prices dip
# by less than a cent, which is what the three-qubit gates leave out.

far = pq.Grid(pq.Axis(7, length=300.0, boundary="linear"))
near_dip = solutions["bear spread"].values.min()
classical_dip = pq.reference(H, payoffs["bear spread"], [years]).min()
far_dip = pq.solve(black_scholes(far), lambda s: np.clip(100 - s, 0, 50), years).values.min()
print(f"The bear spread's lowest price is {near_dip:.2f}; classically it is {classical_dip:.2f}.")
print(f"With the wall at 300 it is {far_dip:.0e}.")

###############################################################################
# 3. Against the closed form
# --------------------------
#
# The scale of the price comes from the measured steps alone; no known value is used to set it.
# What differs from the formula is the grid's doing, mostly its wall at :math:`S = 150`. It is
# under 20 cents.

spread = volatility * np.sqrt(years)
d = (np.log(s[1:] / 75) + rate * years) / spread + spread / 2
formula = s[1:] * norm.cdf(d) - 75 * np.exp(-rate * years) * norm.cdf(d - spread)
difference = solutions["call"].values[-1, 1:] - formula
print(f"The call is within {abs(difference).max():.2f} of the formula.", solutions["call"].cost)

figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.plot(s[1:], difference)
ax.set(xlabel="share price (€)", ylabel="QITE − formula (€)")
ax.set_title("The error in the call, three years from expiry")
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# Each contract took 147 circuits on six qubits. A classical solver is far quicker; what this shows
# is that drift, varying coefficients and kinked data need nothing new from the device.
#
# References
# ----------
#
# - S. Kumar and C. M. Wilmott, arXiv:2407.01147, whose contracts and parameters these are.
