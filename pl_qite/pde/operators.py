"""Operators on a grid and their arithmetic."""

from collections.abc import Mapping, Sequence

import numpy as np
import pennylane as qml
from scipy import sparse

from pl_qite.pde.axis_sum import COUPLED, AxisSum
from pl_qite.pde.grid import Grid, basis_states
from pl_qite.support.arrays import qubit_count
from pl_qite.support.inputs import as_number, is_number
from pl_qite.support.pauli import PauliSum
from pl_qite.support.types import PennyLaneOperator

Side = tuple[int, int]  # (axis, 0 for its left end or 1 for its right)


class GridOperator:
    """A finite-difference operator, from ``laplacian``, ``derivative``, ``diffusion`` or
    ``multiply``.

    Operators combine with ``+``, ``-``, ``@`` and numbers; a number that is added stands for that
    multiple of the identity. Non-zero wall values travel with the operator and act as a source in
    ``solve``; ``matrix`` and ``hamiltonian`` leave them out.

    >>> rod = pq.Grid(pq.Axis(1, spacing=1.0))
    >>> (1 - pq.laplacian(rod)).matrix().toarray()
    array([[ 3., -1.],
           [-1.,  3.]])
    """

    __array_ufunc__ = None  # so that `np.float64(2) * operator` comes here
    __array_priority__ = 1000

    def __init__(
        self, grid: Grid, linear: AxisSum, walls: Mapping[Side, sparse.csr_array] | None = None
    ) -> None:
        self.grid = grid
        self.linear = linear
        # Each matrix takes the values along one wall to what they add to the result.
        self.walls = {
            side: weights for side, weights in (walls or {}).items() if weights.data.any()
        }

    def matrix(self) -> sparse.csr_array:
        """The operator as a sparse matrix in grid order (row-major)."""
        return self.linear.matrix()

    def hamiltonian(self) -> qml.Hamiltonian:
        """The operator as a ``qml.Hamiltonian`` on ``grid.wires``, in the axes' encodings."""
        wires = self.grid.wires
        parts = [
            PauliSum.from_matrix(matrix).placed(span.start, len(wires))
            for span, matrix in encoded_parts(self.linear, self.grid.encodings)
        ]
        return PauliSum.total(parts, len(wires)).hamiltonian(wires, hermitian=self.linear.hermitian)

    def __add__(self, other: "GridOperator | complex") -> "GridOperator":
        if not isinstance(other, GridOperator) and is_number(other):
            identity = AxisSum(self.grid.shape, {0: sparse.eye_array(self.grid.shape[0]).tocsr()})
            other = GridOperator(self.grid, identity) * other
        other = self._partner(other, "added to")
        walls = dict(self.walls)
        for side, weights in other.walls.items():
            walls[side] = walls[side] + weights if side in walls else weights
        return GridOperator(self.grid, self.linear + other.linear, walls)

    __radd__ = __add__

    def __sub__(self, other: "GridOperator | complex") -> "GridOperator":
        return -(-self + other)

    def __rsub__(self, other: "GridOperator | complex") -> "GridOperator":
        return -self + other

    def __neg__(self) -> "GridOperator":
        return self * -1

    def __pos__(self) -> "GridOperator":
        return self

    def __mul__(self, other: complex) -> "GridOperator":
        if not is_number(other):
            raise TypeError(
                f"`*` scales an operator by a number, not by a {type(other).__name__}. Compose "
                "operators with `@`, as in `multiply(grid, values) @ operator`."
            )
        number = as_number(other, "An operator's coefficient")
        walls = {side: weights * number for side, weights in self.walls.items()}
        return GridOperator(self.grid, self.linear * number, walls)

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> "GridOperator":
        return self * (1 / as_number(other, "An operator's divisor"))

    def __matmul__(self, other: "GridOperator") -> "GridOperator":
        other = self._partner(other, "composed with")
        if self.walls:
            raise ValueError(
                f"This product has no clear meaning: the wall values of axis {min(self.walls)[0]} "
                "hold for f, but the operator on the left acts on something else, whose wall "
                "values are unknown. Put `multiply` on the left (expand by the product rule), use "
                "`diffusion`, or subtract a function that meets the walls and solve for the rest."
            )
        walls = {side: self.matrix() @ weights for side, weights in other.walls.items()}
        return GridOperator(self.grid, self.linear @ other.linear, walls)

    def __repr__(self) -> str:
        kind = "Hermitian" if self.linear.hermitian else "non-Hermitian"
        walls = ", with wall values" if self.walls else ""
        return f"<GridOperator: {kind}{walls}, on {self.grid}>"

    def _partner(self, other: object, action: str) -> "GridOperator":
        if not isinstance(other, GridOperator):
            raise TypeError(
                f"A {type(other).__name__} cannot be {action} a GridOperator. Wrap values in "
                "`multiply(grid, values)`; to apply an operator to an array, use `.matrix()`."
            )
        if other.grid != self.grid:
            raise ValueError(
                f"These operators are on different grids, {self.grid} and {other.grid}. Build "
                "both from the same grid."
            )
        return other


Operator = GridOperator | PennyLaneOperator


def encoded_parts(
    linear: AxisSum, encodings: Sequence[str]
) -> list[tuple[range, sparse.csr_array]]:
    """Each part of an operator, as its wires and its matrix in the order of their basis states."""
    parts = []
    for axis in sorted(linear.parts):
        axes = slice(0, None) if axis == COUPLED else slice(axis, axis + 1)
        matrix = linear.parts[axis]
        if "gray" in encodings[axes]:
            samples = np.argsort(basis_states(linear.shape[axes], encodings[axes]))
            matrix = matrix[samples][:, samples]
        first = sum(qubit_count(size) for size in linear.shape[: axes.start])
        parts.append((range(first, first + qubit_count(matrix.shape[0])), matrix))
    return parts
