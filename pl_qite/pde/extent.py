"""Bounds on an operator's rates, which apply it to no vector."""

import numpy as np
from scipy import sparse

from pl_qite.pde.axis_sum import AxisSum, radii
from pl_qite.pde.word_sum import WordSum
from pl_qite.support import limits

_DENSE = 2**9  # the largest matrix whose eigenvalues are worth finding


def lowest_rate(operator: AxisSum) -> float:
    """A number μ with ‖e^(−Ht)‖ ≤ e^(−μt)."""
    if isinstance(operator, WordSum) and operator.words.qubits > limits.FEW_WIRES:
        shift, reach = _centre_and_reach(operator)
        return shift - reach
    return sum(map(_lowest, operator.parts.values()))


def spread(operator: AxisSum) -> float:
    """A bound on how far the eigenvalues lie from their mean."""
    if isinstance(operator, WordSum) and operator.words.qubits > limits.FEW_WIRES:
        return _centre_and_reach(operator)[1]
    total = 0.0
    for part in operator.parts.values():
        diagonal = part.diagonal()
        total += (radii(part) + abs(diagonal - diagonal.mean())).max()
    return float(total)


def _centre_and_reach(operator: WordSum) -> tuple[float, float]:
    weights, identity = operator.words.coefficients.real, operator.words.supports == 0
    return float(weights[identity].sum()), float(abs(weights[~identity]).sum())


def _lowest(matrix: sparse.csr_array) -> float:
    symmetric = (matrix + matrix.conj().T) / 2
    if matrix.shape[0] <= _DENSE:
        return float(np.linalg.eigvalsh(symmetric.toarray())[0])
    return float((symmetric.diagonal().real - radii(symmetric)).min())
