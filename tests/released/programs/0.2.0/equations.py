# The examples in docs/equations.md of version 0.2.0. Never edit them: they have to go on running.

import numpy as np
import pennylane as qml
import pl_qite as pq

rod = pq.Grid(pq.Axis(5, length=1.0))
ring = pq.Grid(pq.Axis(6, length=1.0, boundary="periodic"))

def bump(x):
    return np.exp(-100 * (x - 0.3) ** 2)

heated = pq.Grid(pq.Axis(5, length=1.0, boundary=(pq.Neumann(2.0), pq.Robin(a=3, b=1))))
pq.solve(-pq.laplacian(heated), 0.0, t_end=1.0)

swaying = pq.Dirichlet(lambda t, y: np.sin(6 * t) * y)
plate = pq.Grid(pq.Axis(4, length=1.0, boundary=(swaying, "insulated")), pq.Axis(3, length=2.0))
pq.solve(-pq.laplacian(plate), 0.0, t_end=1.0)

pq.solve(-pq.laplacian(rod), 0.0, t_end=1.0, source=lambda t, x: bump(x) * (t < 0.4))

layers = pq.diffusion(rod, lambda x: np.where(x < 0.5, 1.0, 0.1))
pq.solve(-layers + pq.multiply(rod, lambda x: 5 * x), bump, t_end=0.05)  # with uneven decay

pq.solve(-pq.transport(ring, 1.0, 0.01), bump, t_end=0.5)  # moves right

# Fokker–Planck, f_t = (x f)′ + f″, between walls that let no probability through
line = pq.Grid(pq.Axis(6, start=-3.0, length=6.0, boundary="reflecting"))
density = pq.solve(-pq.transport(line, lambda x: -x, 1.0), lambda x: np.exp(-((x - 2) ** 2)), t_end=2.0)
print(density.integral()[[0, -1]])

square = pq.Grid(*rod.axes * 2)
settled = pq.steady_state(-pq.laplacian(square), source=lambda x, y: bump(x) * bump(y))
print(settled.at(0.5, 0.5)[-1])

ball = pq.Grid(pq.Axis(5, length=1.0, geometry="spherical", stretch=lambda u: np.sin(np.pi * u / 2)))
pq.solve(-pq.laplacian(ball), 1.0, t_end=0.1)

L = pq.laplacian(rod)
chain = pq.system([[2 - L, 0], [-2, -0.1 * L]])  # the first species decays into the second
pq.solve(chain, [bump, 0.0], t_end=0.1)

string = pq.wave(-4 * L, damping=0.5)  # f_tt + 0.5 f_t = 4 f″
pq.solve(string, [bump, 0.0], t_end=1.0)

pq.solve(lambda t: -(1 + np.sin(30 * t) / 2) * L, bump, t_end=0.1)

prices = pq.Grid(pq.Axis(6, length=150.0, boundary="linear"))
S, r, sigma = pq.multiply(prices, lambda s: s), 0.04, 0.2
H = r - sigma**2 / 2 * S @ S @ pq.derivative(prices, 2) - r * S @ pq.derivative(prices, 1)
call = pq.solve(H, lambda s: np.maximum(s - 75, 0), t_end=3.0)

pq.solve(pq.derivative(rod, 4), bump, t_end=1e-4)  # with zero walls, f″ = 0 there too

torus = pq.Grid(*[pq.Axis(4, length=1.0, boundary="periodic")] * 2)
mixed = pq.derivative(torus, 1, axis=0) @ pq.derivative(torus, 1, axis=1)
pq.solve(-pq.laplacian(torus) - mixed, lambda x, y: bump(x) * bump(y), t_end=0.01)

pq.solve(-0.5j * pq.laplacian(ring), bump, t_end=0.01)  # Schrödinger's equation

chain = qml.spin.transverse_ising("chain", [6], coupling=1.0, h=1.0)
pq.solve(chain, np.ones(64), t_end=1.0).energies
found = pq.ground_state(chain)
print(found.energy, found.converged)

# The original QITE of Motta et al., which measures only local Pauli words
pq.solve(chain, np.ones(64), t_end=0.2, dt=0.01, method=pq.TrotterQITE(domain=4))

import pandas as pd

readings = pd.Series([0.0, 3.0, 1.0, 0.0], index=[0.0, 0.2, 0.7, 1.0])
solution = pq.solve(-pq.laplacian(rod), readings, t_end=0.1)

solution.at(0.42)        # a probe's curve: one value for each of solution.times
solution.integral()      # ∫f dx at each time
solution.to_dataframe()  # the columns t, x, values and std
