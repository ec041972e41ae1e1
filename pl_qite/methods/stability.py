"""The largest Δt for which the first-order step does not blow up."""

import math

import numpy as np
from scipy import sparse

from pl_qite.pde.axis_sum import is_hermitian, norm_bound, radii
from pl_qite.support.arrays import Array

STABILITY_MARGIN = 5  # near the limit the fastest modes flip sign at each step instead of fading
_DENSE = 2**9  # the largest matrix whose eigenvalues are worth finding


def rates(matrix: sparse.csr_array, *, from_lowest: bool) -> Array:
    """The matrix's eigenvalues, or bounds on them, none with a negative real part.

    The step sees only h − ⟨h⟩, so they are measured from the lowest if that is negative, or
    always with ``from_lowest``.
    """
    if matrix.shape[0] <= _DENSE:
        solver = np.linalg.eigvalsh if is_hermitian(matrix) else np.linalg.eigvals
        values = solver(matrix.toarray())
    else:
        symmetric = (matrix + matrix.conj().T) / 2
        centres, reach = symmetric.diagonal().real, radii(symmetric)
        ends = np.array([(centres - reach).min(), (centres + reach).max()])
        values = ends + 1j * norm_bound(matrix - symmetric)
    lowest = values.real.min()
    return values - (lowest if from_lowest else min(lowest, 0))


def stability_limit(eigenvalues: Array, horizon: float) -> float:
    """The largest Δt with |1 − Δtλ| ≤ 1 for each λ.

    Drift alone never meets that, so an oscillating mode may grow by a factor e over ``horizon``.
    """
    eigenvalues = eigenvalues[eigenvalues != 0]
    sizes = np.abs(eigenvalues)
    damping = np.minimum((eigenvalues.real + 1 / horizon) / sizes, 1)
    return float((2 * damping / sizes).min(initial=math.inf))
