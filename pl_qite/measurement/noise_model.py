"""A density-matrix simulation of known gates under a few noise rates, for mitigation.

After each CNOT, its two wires are depolarised together at a rate of that pair's, and each also
relaxes towards |0⟩, dephases and flips, the one maybe more than the other. Many sets of rates are
simulated at once.
"""

import numpy as np
import pennylane as qml

from pl_qite.support.arrays import Array, qubit_count
from pl_qite.synthesis.gates import PHASE, Gate

# Where each kind begins among the rates. The last but one is by how much more the target suffers.
_RELAXATION, _DEPHASING, _FLIPPING, _ON_TARGET, _PAIRS = range(5)


def rate_count(qubits: int) -> int:
    """The shared rates, one for each pair of adjacent wires, and one for all other pairs."""
    return _PAIRS + qubits


def typical_rates(qubits: int, error_per_cnot: float) -> Array:
    return np.append(np.zeros(_PAIRS), np.full(qubits, error_per_cnot))


def all_zeros(qubits: int, count: int) -> Array:
    rho = np.zeros((count, 1 << qubits, 1 << qubits))
    rho[:, 0, 0] = 1
    return rho


def evolved(rho: Array, gates: list[Gate], rates: Array) -> Array:
    """Each density matrix after the gates, under its own row of rates."""
    states, qubits = np.arange(rho.shape[1]), qubit_count(rho.shape[1])
    for name, places, angle in gates:
        if name == "CNOT":
            control, target = (1 << qubits - 1 - place for place in places)
            order = np.where(states & control, states ^ target, states)
            rho = _noisy(rho[:, order[:, None], order], places, rates)
        elif name != PHASE:
            matrix = getattr(qml, name).compute_matrix(*[] if angle is None else [angle])
            matrix = matrix if matrix.imag.any() else matrix.real
            rows = matrix @ rho.reshape(len(rho) << places[0], 2, -1)
            rho = rows.reshape(rho.shape).mT.conj()  # ρ is Hermitian, so U·(Uρ)† is UρU†
            rho = (matrix @ rho.reshape(len(rho) << places[0], 2, -1)).reshape(rho.shape)
    return rho


def _noisy(rho: Array, pair: tuple[int, ...], rates: Array) -> Array:
    qubits = qubit_count(rho.shape[1])
    adjacent = abs(pair[0] - pair[1]) == 1
    depolarising = rates[:, _PAIRS + (min(pair) if adjacent else qubits - 1), None, None]
    rho, gamma = np.ascontiguousarray(rho), rates[:, _RELAXATION].reshape(-1, 1, 1, 1, 1)
    dephasing, flipping, uneven = (
        rates[:, kind].reshape(gamma.shape) for kind in (_DEPHASING, _FLIPPING, _ON_TARGET)
    )
    for wire, extra in zip(pair, (-uneven, uneven), strict=True):
        coherence = np.sqrt(1 - gamma) * (1 - dephasing - extra)
        blocks = _by_wire(rho, wire)
        blocks[0, 0] += gamma * blocks[1, 1]
        blocks[1, 1] *= 1 - gamma
        blocks[0, 1] *= coherence
        blocks[1, 0] *= coherence
        moved = (flipping + extra / 2) * (blocks[0, 0] - blocks[1, 1])
        blocks[0, 0] -= moved
        blocks[1, 1] += moved
    mixed = rho.copy()
    for wire in pair:
        blocks = _by_wire(mixed, wire)
        blocks[0, 0] = blocks[1, 1] = (blocks[0, 0] + blocks[1, 1]) / 2
        blocks[0, 1] = blocks[1, 0] = 0
    return rho + depolarising * (mixed - rho)


def _by_wire(rho: Array, wire: int) -> Array:
    """A view whose first two indices are one wire's row and column."""
    side = 1 << wire, 2, rho.shape[1] >> wire + 1
    return np.moveaxis(rho.reshape(len(rho), *side, *side), (2, 5), (0, 1))
