"""Exact two-qubit circuits (Vatan and Williams, quant-ph/0308006).

PennyLane's own decomposition rounds a gate within about 1e-3 of the identity to a product of
one-qubit gates, and a small QITE step is just such a gate.
"""

import numpy as np

from pl_qite.support.arrays import Array
from pl_qite.synthesis.gates import PHASE, Gate, inverse, one_qubit

# In this basis the real rotations are exactly the products of one-qubit gates.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
# The eigenvalues of II, XX, YY and ZZ on the magic basis.
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])


def real_rotation(rotation: Array, first: int, second: int) -> list[Gate]:
    """A real 4 × 4 matrix of determinant one, in two CNOTs."""
    to_magic = [
        Gate("RZ", (first,), np.pi / 2),
        Gate("RZ", (second,), np.pi / 2),
        Gate("Hadamard", (second,)),
        Gate("CNOT", (second, first)),
    ]
    return [*to_magic, *_product(rotation, first, second), *inverse(to_magic)]


def any_unitary(unitary: Array, first: int, second: int) -> list[Gate]:
    """A 4 × 4 unitary, in three CNOTs."""
    magic = _MAGIC.conj().T @ unitary @ _MAGIC
    right = _real_eigenvectors(magic.T @ magic)
    angles = np.angle(np.diag(right.T @ magic.T @ magic @ right)) / 2
    left = (magic @ right * np.exp(-1j * angles)).real
    if np.linalg.det(left) < 0:
        left[:, 0] *= -1
        angles[0] += np.pi
    phase, xx, yy, zz = (_SIGNS @ angles / 4).tolist()
    return [
        *_product(right.T, first, second),
        Gate("RZ", (second,), -np.pi / 2),
        Gate("CNOT", (second, first)),
        Gate("RZ", (first,), np.pi / 2 - 2 * zz),
        Gate("RY", (second,), 2 * xx - np.pi / 2),
        Gate("CNOT", (first, second)),
        Gate("RY", (second,), np.pi / 2 - 2 * yy),
        Gate("CNOT", (second, first)),
        Gate("RZ", (first,), np.pi / 2),
        Gate(PHASE, (), phase + np.pi / 4),
        *_product(left, first, second),
    ]


def _product(rotation: Array, first: int, second: int) -> list[Gate]:
    """The two one-qubit gates that a real rotation of the magic basis amounts to."""
    product = _MAGIC @ rotation @ _MAGIC.conj().T
    left, _, right = np.linalg.svd(product.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return [
        *one_qubit(np.sqrt(2) * left[:, 0].reshape(2, 2), first),
        *one_qubit(np.sqrt(2) * right[0].reshape(2, 2), second),
    ]


def _real_eigenvectors(symmetric: Array) -> Array:
    """A real rotation that diagonalises a symmetric unitary."""
    # Its real and imaginary parts commute. Project the eigenvalues on the direction that keeps
    # every pair furthest apart, so that none merge by accident.
    values = np.linalg.eigvals(symmetric)
    chords = np.angle(np.subtract.outer(values, values)[np.triu_indices(4, 1)])
    directions = np.linspace(0, np.pi, 16, endpoint=False)
    best = directions[np.abs(np.cos(np.subtract.outer(directions, chords))).min(axis=1).argmax()]
    vectors = np.linalg.eigh((symmetric * np.exp(-1j * best)).real)[1]
    vectors[:, 0] *= np.sign(np.linalg.det(vectors))
    return vectors
