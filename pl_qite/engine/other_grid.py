"""The grid against which another is checked, and what a difference between the two means."""

import math

import numpy as np

from pl_qite.evolution.settling import frequency_bound
from pl_qite.pde.axis_sum import COUPLED, AxisSum
from pl_qite.pde.grid import Grid
from pl_qite.pde.refining import Refinement, upwinds
from pl_qite.pde.resampling import Resampling
from pl_qite.problem.equation import OnGrid
from pl_qite.problem.problem import Problem
from pl_qite.propagators.vectors import Propagator
from pl_qite.support.arrays import Array, qubit_count

WORRYING_GRID_ERROR = 0.05
_AIM = 0.02  # the error for which a number of samples is advised
_SATURATED = 0.5
_THIN = 0.05  # the share of a body's samples that have to lie clear of its edge
_SMALL_ROD, _SMALL_COUPLED, _LARGE_COUPLED, _LARGEST = 64, 2**8, 2**15, 2**21  # in samples
_MOST_GROWTH, _LEAST_RATIO = 8, 1.25  # of the number of samples in all, and along one axis
_DIAGONALISED = 2**8  # samples of one matrix, past which a few Krylov steps cost less
_FEW_RADIANS = 100  # of a wave, up to which they do
_DENSE = (2**7, 2**10)  # samples between which the cost of a dense exponential rules a run
_COARSER = 0.7  # at which the two grids differ by about the error of the first


class OtherGrid(Refinement):
    """As much finer as is cheap beside a run. Where no finer grid is, it is coarser."""

    def __init__(self, H: OnGrid, *, varying: bool = False) -> None:
        super().__init__(H.grid, min(_affordable_ratio(H.grid, H.linear), 2 if varying else 3))
        self._upwinds = upwinds(H)
        self._to_coarser = self.resample
        if self.ratio > 1:
            self._to_coarser = Resampling(self.new.coordinates, self.old.coordinates)

    @property
    def factor(self) -> float:
        """Richardson's: the first grid's error, over the change from it to the other."""
        return 1 / (1 - self.ratio ** -(1 if self._upwinds else 2))

    def on_the_same_samples(self, old: Array, new: Array) -> tuple[Array, Array]:
        """Fields from each grid at those of the coarser that both have, as a row for each field."""
        coarser = self.old if self.ratio > 1 else self.new
        fine, coarse = (new, old) if self.ratio > 1 else (old, new)
        moved = self._to_coarser(fine)
        shared = np.isfinite(moved[0]) & coarser.inside
        if shared.sum() < _THIN * coarser.inside.sum():  # the body is thin
            moved, shared = self._to_coarser.filled(fine), coarser.inside
        pair = coarse[:, shared], moved[:, shared]
        return pair if self.ratio > 1 else (pair[1], pair[0])

    def advice(self, error: float) -> str:
        """How many samples would do, and how to do without the check."""
        staircase = self.old.outline is not None
        order = 1 if self._upwinds or self.rough or staircase else 2
        # A wave that is wholly out of place errs no more as the grid gets coarser still.
        unsaturated = min(error, 1) * (2 if error > _SATURATED and order > 1 else 1)
        ratio = (unsaturated / _AIM) ** (1 / order)
        # Samples cost qubits, so the next power of two comes free.
        qubits = [qubit_count(math.ceil(size * ratio)) for size in self.old.shape]
        samples, present = (
            " × ".join(map(str, s)) for s in ([1 << q for q in qubits], self.old.shape)
        )
        return (
            f"About {samples} samples ({sum(qubits)} qubits) would do, where it has {present}. "
            "Pass check_grid=False to turn this check off."
        )


def cheaply_evolved(problem: Problem, horizon: float) -> Problem:
    """The problem with the propagator that gives a few digits at the least cost."""
    H = problem.operator
    if len(H.shape) > 1 and COUPLED not in H.parts:
        return problem
    tridiagonal = len(H.shape) == 1 and H.hermitian and H.real and H.size <= 2 * _DIAGONALISED
    if H.size <= _DIAGONALISED or tridiagonal or frequency_bound(H) * horizon > _FEW_RADIANS:
        return problem
    return problem.evolved_by(Propagator(H, problem.layout.weights))


def _affordable_ratio(grid: Grid, H: AxisSum) -> float:
    dimensions, whole = len(grid.axes), COUPLED in H.parts or len(H.shape) == 1
    ratio = min(_MOST_GROWTH ** (1 / dimensions), 2)
    if dimensions == 1 and H.size <= _SMALL_ROD:
        return 3
    if whole and dimensions == 1 and not H.hermitian and _DENSE[0] < H.size <= _DENSE[1]:
        return _COARSER
    if whole and dimensions > 1 and H.size > _SMALL_COUPLED:
        ratio = min(ratio, 1.5) if H.size <= _LARGE_COUPLED else 0
    return ratio if ratio > _LEAST_RATIO and H.size * ratio**dimensions <= _LARGEST else _COARSER
