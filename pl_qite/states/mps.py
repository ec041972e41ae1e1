"""A vector on n qubits as a matrix product state, also called a tensor train."""

from collections.abc import Sequence

import numpy as np

from pl_qite.support.arrays import Array, qubit_count

_WIDE = 512  # columns, past which a QR first is quicker than a direct SVD, and as precise


class MatrixProductState:
    """The amplitude of the bits s₁…sₙ is cores[0][:, s₁]·…·cores[n − 1][:, sₙ].

    Each core has the shape (left bond, 2, right bond), and the outer bonds have size one.
    """

    def __init__(self, cores: Sequence[Array]) -> None:
        self.cores = list(cores)

    @classmethod
    def from_vector(cls, vector: Array, tolerance: float) -> "MatrixProductState":
        """The left-canonical form with the smallest bonds that discard under ``tolerance``."""
        qubits = qubit_count(vector.size)
        cores, rest = [], vector.reshape(1, -1)
        for _ in range(qubits - 1):
            rest = rest.reshape(2 * len(rest), -1)
            vectors, rank = leading_vectors(rest, tolerance**2 / qubits)
            cores.append(vectors[:, :rank].reshape(-1, 2, rank))
            rest = vectors[:, :rank].conj().T @ rest
        return cls([*cores, rest.reshape(-1, 2, 1)])

    def right_canonical(self) -> tuple["MatrixProductState", list[Array]]:
        """The same state with orthonormal rows in all cores but the first; and its centres.

        For a left-canonical state, centre k is the core that holds the whole norm when those
        before it are this state's, and those after it the new one's.
        """
        cores, centres, carried = [], [], np.ones((1, 1))
        for core in reversed(self.cores):
            centres.append(centre := core @ carried)
            rows, triangle = np.linalg.qr(centre.reshape(len(centre), -1).T)
            cores.append(rows.T.reshape(-1, *centre.shape[1:]))
            carried = triangle.T
        cores[-1] = centres[-1]
        return MatrixProductState(cores[::-1]), centres[::-1]


def leading_vectors(matrix: Array, lost_weight: float) -> tuple[Array, int]:
    """The left singular vectors, and how many keep all but ``lost_weight`` of the squared norm."""
    if matrix.shape[1] > _WIDE:
        matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors, max(int(np.count_nonzero(np.cumsum(values[::-1] ** 2) > lost_weight)), 1)
