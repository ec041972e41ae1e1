"""Matrix elements between the directions in which an ansatz can move, from whole states.

A direction is named as in ``templates.hadamard_test``. That of a pool's word σ is −iσψ.
"""

import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from pl_qite.devices.backend import Backend
from pl_qite.support.arrays import Array, aligned, apply_on, inner
from pl_qite.support.pauli import POWERS_OF_I, PauliSum
from pl_qite.templates.ansatz import Link
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.hadamard_test import STATE, Directions
from pl_qite.templates.simulation import Simulation

Operators = tuple[PauliSum, ...]
Pair = tuple[int, int]

_SAME_PHASE = 1e-4


class Tangents(Protocol):
    """What can be asked about one circuit that ends in an ansatz."""

    @property
    def noise(self) -> float:
        """One sigma of a measured word."""

    def between(self, pairs: Sequence[Pair], operators: Operators) -> Array:
        """Re⟨V|O|W⟩, with a row for each operator O and a column for each pair (V, W)."""

    def beside(self, directions: Sequence[int], pool: PauliSum, operators: Operators) -> Array:
        """The same, indexed by O, by the V of each word in a pool, and by each direction W."""

    def along(self, pool: PauliSum, operator: PauliSum) -> Array:
        """Re⟨V|O|V⟩ for each word in a pool."""

    def append(self, rotation: Link) -> int:
        """Add a rotation at the angle zero, which leaves ψ as it is, and name its direction."""


class VectorTangents:
    """The answers from the state and its directions as vectors, by their names."""

    noise = 0.0

    def __init__(self, vectors: dict[int, Array], links: int) -> None:
        self._vectors, self._links = vectors, links
        self._turned: dict[PauliSum, Array] = {}

    def between(self, pairs: Sequence[Pair], operators: Operators) -> Array:
        names, places = np.unique(np.array(pairs, int), return_inverse=True)
        V = np.array([self._vectors[name] for name in names.tolist()])
        rows, columns = places.reshape(-1, 2).T
        return np.array(
            [(V.conj() @ (_matrix(operator) @ V.T)).real[rows, columns] for operator in operators]
        )

    def beside(self, directions: Sequence[int], pool: PauliSum, operators: Operators) -> Array:
        V, W = self._directions_of(pool), np.array([self._vectors[name] for name in directions])
        return np.array([(V @ (_matrix(operator) @ W.T).conj()).real for operator in operators])

    def along(self, pool: PauliSum, operator: PauliSum) -> Array:
        V = self._directions_of(pool)
        return np.einsum("ij,ji->i", V.conj(), _matrix(operator) @ V.T).real

    def append(self, rotation: Link) -> int:
        word = PauliSum.from_words([rotation.word])
        self._vectors[self._links] = self._directions_of(word)[0]
        self._links += 1
        return self._links - 1

    def _directions_of(self, pool: PauliSum) -> Array:
        if pool not in self._turned:
            psi = self._vectors[STATE]
            partners = np.arange(psi.size) ^ pool.x[:, None]
            signs = np.where(np.bitwise_count(partners & pool.z[:, None]) % 2, -1, 1)
            phases = np.real_if_close(POWERS_OF_I[(pool.y_counts - 1) % 4])
            self._turned[pool] = phases[:, None] * signs * psi[partners]
        return self._turned[pool]


def device_vectors(
    backend: Backend, circuit: Circuit, directions: Sequence[int], *, real: bool
) -> VectorTangents:
    """From one state vector for each direction, and one more.

    Each is read halfway between ψ and V, where its overlap with ψ shows its phase.
    """
    circuits = Directions(circuit)
    read = [d for d in directions if circuits.links[d].word.strip("I")]  # no global phase is sent
    psi, *halves = backend.states([circuits.single(d, math.pi / 2) for d in (STATE, *read)])
    if real:
        halves = [aligned(half, psi) for half in halves]
    elif any(abs(inner(psi, half).real - math.sqrt(0.5)) > _SAME_PHASE for half in halves):
        raise RuntimeError(
            "The device's states are not pure, or have no common phase. Use measure='auto'"
        )
    vectors = {d: math.sqrt(2) * half - psi for d, half in zip(read, halves, strict=True)}
    phases = dict.fromkeys(directions, -1j * psi)
    return VectorTangents(phases | vectors | {STATE: psi}, len(circuits.links))


def simulated_vectors(
    simulation: Simulation, circuit: Circuit, directions: Sequence[int]
) -> VectorTangents:
    """What a perfect device would give."""
    links, earlier = Directions(circuit).links, circuit.earlier
    start = simulation.vector(earlier) if earlier else np.eye(1, 1 << circuit.qubits)[0]
    vectors = ideal_vectors(start, links, directions)
    return VectorTangents(dict(zip((STATE, *directions), vectors, strict=True)), len(links))


def ideal_vectors(start: Array, links: Sequence[Link], directions: Sequence[int]) -> Array:
    """ψ and then each direction, for gates that act on a known vector. No device is asked."""
    columns = np.repeat(start[:, None], 1 << len(directions).bit_length(), axis=1)
    column_of = {direction: column for column, direction in enumerate(directions, start=1)}
    for place, link in enumerate(links):
        for matrix, wires in link.blocks():
            columns = apply_on(matrix, wires, columns.ravel()).reshape(columns.shape)
        if place in column_of:
            turned = columns[:, 0]
            for matrix, wires in link._replace(angle=math.pi).blocks():
                turned = apply_on(matrix, wires, turned)
            columns = columns.astype(turned.dtype, copy=False)
            columns[:, column_of[place]] = turned
    return columns.T[: len(directions) + 1]


@functools.lru_cache(maxsize=8)
def _matrix(operator: PauliSum) -> sparse.csr_array:
    return operator.matrix()
