"""A PennyLane operator as a matrix that is only written out when something asks for it."""

from collections.abc import Mapping
from functools import cached_property

from scipy import sparse

from pl_qite.pde.axis_sum import AxisSum, norm_bound, refuse_array
from pl_qite.support import limits
from pl_qite.support.arrays import EPSILON
from pl_qite.support.pauli import PauliSum


class WordSum(AxisSum):
    """A sum of Pauli words on any number of wires."""

    words: PauliSum

    def __init__(self, words: PauliSum) -> None:
        self.__dict__.update(shape=(1 << words.qubits,), words=words)

    def __repr__(self) -> str:
        return f"<{len(self.words):,} Pauli words on {self.words.qubits} wires>"

    @cached_property
    def parts(self) -> Mapping[int, sparse.csr_array]:
        refuse_array(self.shape, "This operator's matrix", "Use fewer wires.")
        return {0: self.words.matrix()}

    @cached_property
    def real(self) -> bool:
        return self.words.real

    @cached_property
    def hermitian(self) -> bool:
        coefficients = self.words.coefficients
        return abs(coefficients.imag).sum() <= 4 * EPSILON * abs(coefficients).sum()

    @cached_property
    def bound(self) -> float:
        wide = self.words.qubits > limits.FEW_WIRES
        return self.words.bound if wide else norm_bound(self.parts[0])
