r"""
Spins and molecules
===================

QITE was invented for quantum matter, and :math:`H` may be any PennyLane Hamiltonian. Can we find a
ground state and a thermal average from measurements alone? We try a chain of spins and the hydrogen
molecule, with no simulation of the state beside the device, and check each answer by exact
diagonalisation.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qite as pq

BOND_LENGTHS = (0.8, 1.1, 1.4, 1.8, 2.3, 3.0, 3.7, 4.5)  # in Bohr radii

###############################################################################
# 1. The ground state of a chain
# ------------------------------
#
# In the Ising chain, neighbours want to agree along Z, while a field pulls every spin along X:
#
# .. math:: H = -\sum_k Z_k Z_{k+1} - \sum_k X_k .
#
# The map :math:`e^{-Ht}` damps the higher energies fastest, so in the end only the ground state is
# left. ``PoolQITE`` fits each step from measured Pauli expectations. With ``simulate=False`` those
# are all that the solver has: the start is a list of gates, the state is never read, and we name
# the ``observables`` that we want of it.


def ising(spins):
    bonds = qml.sum(*(qml.Z(k) @ qml.Z(k + 1) for k in range(spins - 1)))
    return -bonds - qml.sum(*(qml.X(k) for k in range(spins)))


chain = ising(6)
along_x = [qml.Hadamard(k) for k in range(6)]
pairs = {f"Z0 Z{k}": qml.Z(0) @ qml.Z(k) for k in range(1, 6)}
found = pq.ground_state(
    chain,
    along_x,
    dt=0.05,
    tolerance=1e-5,
    method=pq.PoolQITE(domain=3),
    simulate=False,
    observables=pairs,
)

levels, vectors = np.linalg.eigh(qml.matrix(chain, wire_order=range(6)))
lowest = vectors[:, 0]
exact_pairs = [np.vdot(lowest, qml.matrix(pair, range(6)) @ lowest).real for pair in pairs.values()]
energy_miss = abs(found.energy - levels[0])
pair_miss = abs(np.subtract(list(found.observed.values()), exact_pairs)).max()
print(found, f"The exact energy is {levels[0]:.6f}.", sep="\n")
print(f"The energy is {energy_miss:.0e} off, and the correlations at most {pair_miss:.3f}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(found.times, found.energies, ".", label="measured")
left.axhline(levels[0], color="black", linewidth=1, label="exact ground state")
left.set(title="The energy falls", xlabel="imaginary time", ylabel="⟨H⟩")
left.legend()
right.plot(range(1, 6), list(found.observed.values()), "o")
right.plot(range(1, 6), exact_pairs, "k", linewidth=1)
right.set(title="Correlations at the end", xlabel="k", ylabel="⟨Z₀ Zₖ⟩", xticks=range(1, 6))
figure.suptitle("The ground state of six spins (in units of the coupling)")
plt.show()

###############################################################################
# The energy is right to :math:`10^{-4}`, and the correlations to 0.01. That is usual: an energy's
# error goes as the square of the state's, so it settles first.
#
# 2. A thermal average
# --------------------
#
# A warm chain is in a mixed state, but that is half of a pure one. Give each spin a partner, and
# start each pair in a Bell state. After a time :math:`t = \beta/2` under an :math:`H` that leaves
# the partners alone, the spins are at the temperature :math:`1/\beta`:
#
# .. math:: \langle O\rangle = \frac{\mathrm{Tr}\,O e^{-\beta H}}{Z}, \qquad Z = 2^n \|f\|^2 .
#
# So one run passes through every temperature, and the norm that QITE tracks gives the partition
# function :math:`Z` of the :math:`n` spins. The order of ``wires`` puts each partner beside its
# spin, where the pool's words can reach it.
#
# With no simulation, ``error_estimate`` is a bound on the whole state that adds up the worst case
# of every step. It warns here, although these averages are right to 0.03.

warnings.showwarning = lambda message, *where: print("Warning:", message)

chain = ising(3)
wires = [0, "a", 1, "b", 2, "c"]
bell_pairs = []
for spin, partner in zip(wires[::2], wires[1::2], strict=True):
    bell_pairs += [qml.Hadamard(spin), qml.CNOT([spin, partner])]
wanted = {"⟨H⟩": chain, "⟨Z₀ Z₂⟩": qml.Z(0) @ qml.Z(2)}
cooling = pq.solve(
    chain,
    bell_pairs,
    t_end=1.0,
    dt=0.025,
    times=np.linspace(0, 1, 11),
    wires=wires,
    method=pq.PoolQITE(domain=3),
    simulate=False,
    observables=wanted,
)
print(cooling.cost)

betas = 2 * cooling.times
measured = cooling.observed | {"ln Z": np.log(2**3 * cooling.norms**2)}

energies, vectors = np.linalg.eigh(qml.matrix(chain, wire_order=range(3)))
weights = np.exp(-np.outer(betas, energies))
exact = {"ln Z": np.log(weights.sum(axis=1))}
for name, operator in wanted.items():
    in_each_level = np.diag(vectors.conj().T @ qml.matrix(operator, range(3)) @ vectors).real
    exact[name] = weights @ in_each_level / weights.sum(axis=1)
thermal_miss = max(abs(measured[name] - exact[name]).max() for name in exact)
print(f"The largest difference from exact diagonalisation is {thermal_miss:.3f}.")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for ax, (name, values) in zip(axes, measured.items(), strict=True):
    ax.plot(betas, values, "o", label="measured")
    ax.plot(betas, exact[name], "k", linewidth=1, label="exact")
    ax.set(xlabel="β = 1 / temperature", ylabel=name)
axes[0].legend()
figure.suptitle("Three spins cool from an infinite temperature (in units of the coupling)")
plt.show()

###############################################################################
# 3. The hydrogen molecule
# ------------------------
#
# ``qml.qchem`` builds the Hamiltonian on four wires, one for each spin orbital. We start from the
# Hartree–Fock state :math:`|1100\rangle`. Symmetry lets it mix only with :math:`|0011\rangle`, so a
# pool of a single word is enough.

hartree_fock = [qml.X(0), qml.X(1)]
one_word = pq.PoolQITE(pool=[qml.Y(0) @ qml.X(1) @ qml.X(2) @ qml.X(3)])

searches, exact_energies = [], []
for length in BOND_LENGTHS:
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, length]]))
    H, _ = qml.qchem.molecular_hamiltonian(molecule, method="dhf")
    searches.append(
        pq.ground_state(H, hartree_fock, wires=range(4), method=one_word, simulate=False)
    )
    exact_energies.append(np.linalg.eigvalsh(qml.matrix(H))[0])
molecule_miss = abs(np.array([search.energy for search in searches]) - exact_energies).max()
circuits = max(search.cost.circuits for search in searches)
print(f"Every energy is within {molecule_miss:.0e} hartree, from at most {circuits} circuits.")

figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
ax.plot(BOND_LENGTHS, [search.energy for search in searches], "o", label="measured at the end")
ax.plot(BOND_LENGTHS, [search.energies[0] for search in searches], "x", label="and at the start")
ax.plot(BOND_LENGTHS, exact_energies, "k", linewidth=1, label="exact")
ax.set(xlabel="bond length (Bohr radii)", ylabel="energy (hartree)")
ax.set_title("H₂ in the STO-3G basis, from a Hartree–Fock start")
ax.legend()
plt.show()

###############################################################################
# What it cost, and what it means
# -------------------------------
#
# The chains took a few thousand circuits each, and a molecule a few hundred at most. The classical
# computer only solved a small linear system for each step. The price is depth: with no simulation
# the steps cannot be merged, so the last thermal circuit has about 5,000 CNOTs. The device here is
# exact, and today's processors could not run that circuit.
#
# References
# ----------
#
# - M. Motta et al., *Determining eigenstates and thermal states on a quantum computer using quantum
#   imaginary time evolution*, arXiv:1901.07653.
