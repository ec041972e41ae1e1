"""What methods of first order in Δt share: their stability limit, and their choice of Δt."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pl_qite.methods.base import Scheme
from pl_qite.pde.axis_sum import is_hermitian, norm_bound, radii
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, inner, length, unit
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.simulation import exact_preparation

STABILITY_MARGIN = 5  # near the limit the fastest modes flip sign at each step instead of fading
_DENSE = 2**9  # the largest matrix whose eigenvalues are worth finding
_AIMED_ERROR = 3e-3  # of the first-order step, when Δt is left to the method
_MOST_STEPS_FOR_ACCURACY = 1000  # rough data soon loses its variance, so more would be wasted


class FirstOrderScheme(Scheme):
    """A scheme whose step follows the state's velocity. A subclass sets ``_rates``."""

    exact_in_time = False
    takes_plain_circuits = True
    _rates: Array

    def prepare(self, state: State, shots: int | None) -> FieldPrep:
        return exact_preparation(state)

    def choose_dt(self, horizon: float) -> float:
        # The step's error grows at the rate Δt·Var(H)/2. A source has no variance to go by.
        share = 1 / _MOST_STEPS_FOR_ACCURACY
        if self._squared_speed is not None:
            variance = self._squared_speed * horizon**2
            share = max(share, 2 * _AIMED_ERROR / max(variance, _AIMED_ERROR))
        stable = self.largest_dt(horizon) / STABILITY_MARGIN
        return min(super().choose_dt(horizon), stable, horizon * share)

    @cached_property
    def _squared_speed(self) -> float | None:
        """‖(H − ⟨H⟩)ψ‖² at the start. With no simulation, ``survey`` has to measure it."""
        problem = self.problem
        if problem.source or not problem.simulate or not problem.initial.any():
            return None
        state = unit(problem.initial)
        product = problem.operator.apply(state)
        return length(product - inner(state, product).real * state) ** 2

    def largest_dt(self, horizon: float) -> float:
        return stability_limit(self._rates, horizon)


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


def rates_of_words(H: PauliSum) -> Array:
    """Bounds on the eigenvalues, from the lowest, which need no matrix."""
    hermitian = abs(H.coefficients.real[H.supports != 0]).sum()
    return np.array([0, 2 * hermitian]) + 1j * abs(H.coefficients.imag).sum()


def stability_limit(eigenvalues: Array, horizon: float) -> float:
    """The largest Δt with |1 − Δtλ| ≤ 1 for each λ.

    Drift alone never meets that, so an oscillating mode may grow by a factor e over ``horizon``.
    """
    eigenvalues = eigenvalues[eigenvalues != 0]
    sizes = np.abs(eigenvalues)
    damping = np.minimum((eigenvalues.real + 1 / horizon) / sizes, 1)
    return float((2 * damping / sizes).min(initial=math.inf))
