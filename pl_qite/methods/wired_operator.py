"""H as the wires see it, for the methods that work from its Pauli words."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pl_qite.methods.first_order import rates, rates_of_words
from pl_qite.methods.pool_system import Powers
from pl_qite.problem.problem import Problem
from pl_qite.support import limits
from pl_qite.support.arrays import Array, length
from pl_qite.support.pauli import PauliSum

_RESTORING = 2.0  # of the rates at which H moves the field


class WiredOperator:
    """A problem's H. A PennyLane operator on many wires is never made into a matrix."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._register = problem, problem.register
        wide = self._register.qubits > limits.FEW_WIRES and not self._register.sourced
        self._words = problem.words if wide else None

    def rates(self) -> Array:
        """The eigenvalues that limit an explicit step, or bounds on them."""
        if self._words is not None:
            return rates_of_words(self._words)
        return rates(self._matrix, from_lowest=self._problem.words is not None)

    def words(self) -> PauliSum:
        """H on the field's wires."""
        return PauliSum.from_matrix(self._matrix) if self._words is None else self._words

    def powers(self, rate: Array | None, *, restoring: bool = False) -> Powers:
        """H on all wires, with a source as diag(rate) ⊗ |0⟩⟨1| on its wire.

        With ``restoring``, any unevenness that errors leave in the source's carrier decays.
        """
        if self._words is not None:
            return Powers.of_words(self._words)
        H, size = self._matrix, self._matrix.shape[0]
        if self._register.sourced:
            feed = np.zeros(size) if rate is None else rate[::2]
            coupling = sparse.diags_array(feed * -math.sqrt(size))
            H = sparse.kron(H, [[1, 0], [0, 0]]) + sparse.kron(coupling, [[0, 1], [0, 0]])
            if restoring:
                H = H + sparse.kron(self._evening(), [[0, 0], [0, 1]])
        return Powers.of_matrix(sparse.csr_array(H))

    def _evening(self) -> sparse.csr_array:
        """Σ γ(1 − X) over the sets of wires that H flips, which takes no further circuit."""
        words = self.words()
        flips = np.unique(np.append(0, words.x))
        weights = np.append(flips.size - 1, -np.ones(flips.size - 1))
        rate = _RESTORING * length(words.coefficients[words.x != 0]) / flips.size
        return PauliSum(words.qubits, flips, 0 * flips, rate * weights).matrix()

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._register.embedding.matrix(self._problem.operator)
