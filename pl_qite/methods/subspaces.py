"""S and A for the directions of an ansatz, from as few tests as will do."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pl_qite.measurement.tangents import Operators, Pair, Tangents
from pl_qite.methods.base import StepNoise
from pl_qite.methods.long_scheme import step_noise
from pl_qite.methods.long_step import Subspace
from pl_qite.methods.pool_system import Powers
from pl_qite.support.arrays import Array, length
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.hadamard_test import STATE

_SAME_STATE = (STATE, STATE)
# Under shots, the noise in E and b goes straight into the result, and they take few circuits.
_ENERGY_REPEATS, _PULL_REPEATS = 64, 8


class Survey:
    """Measures one state under one H. Making it reads the energy.

    The imaginary part of ⟨H⟩ only turns the global phase, so it is taken out of H.

    Args:
        tangents: where the numbers come from.
        H: the operator's words.
        real: whether H and every direction are real.

    Attributes:
        energy: ⟨H⟩.
        squared_speed: ‖(H − ⟨H⟩)ψ‖².
        h: H, less a real constant and Im⟨H⟩.
        offset: that constant, less Re⟨H⟩.
        noise: one sigma of an element of h.
        pull_noise: one sigma of an entry of b.
    """

    def __init__(self, tangents: Tangents, H: Powers, *, real: bool) -> None:
        self.tangents, self.real = tangents, real
        self._repeats = _PULL_REPEATS if tangents.noise else 1
        parts = (H.h,) if real else (H.h, _times(H.h, -1j))
        *first, gram = tangents.between([_SAME_STATE], (*parts, H.gram))[:, 0]
        if tangents.noise:
            first = list(tangents.between([_SAME_STATE] * _ENERGY_REPEATS, parts).mean(axis=1))
        mean = complex(*first)
        self.energy, self.offset = mean + H.shift, -mean.real
        self.squared_speed = max(gram - abs(mean) ** 2, 0.0)
        self.identity = _identity(H.h.qubits)
        spin = replace(self.identity, coefficients=np.array([-1j * mean.imag]))
        self.h = H.h if real else PauliSum.total([H.h, spin], H.h.qubits)
        self.hermitian_part = _hermitian_part(H.h)
        self.noise = tangents.noise * length(H.h.coefficients)
        self.pull_noise = self.noise / math.sqrt(self._repeats)

    def subspace(self, directions: Sequence[int], T: Array | None = None) -> Subspace:
        """For ψ and some directions. With an earlier T, S takes one circuit for each pair."""
        if T is None:
            return self.extended(
                Subspace(np.eye(1), np.eye(1) * self.energy.real, self.squared_speed), directions
            )
        size, names = len(directions) + 1, np.array([STATE, *directions])
        S, excess = np.eye(size), np.pad(T, (1, 0))
        rows, columns = np.add(np.triu_indices(size - 1, 1), 1)
        if rows.size:
            (overlaps,) = self.tangents.between(_pairs(names, rows, columns), (self.identity,))
            S[rows, columns] = S[columns, rows] = overlaps
        return self._filled(S, excess, names, np.zeros(size - 1, int), np.arange(1, size))

    def extended(self, known: Subspace, directions: Sequence[int]) -> Subspace:
        """The same, where the first few directions are ``known``."""
        done, names = len(known.S), np.array([STATE, *directions])
        S, excess = (np.pad(matrix, (0, len(names) - done)) for matrix in (known.S, known.excess))
        rows, columns = np.triu_indices(len(names))
        return self._filled(S, excess, names, rows[columns >= done], columns[columns >= done])

    def pulls(self, pool: PauliSum) -> Array:
        """b for the direction of each word."""
        return self.tangents.beside([STATE] * self._repeats, pool, (self.h,))[0].mean(axis=1)

    def step_noise(self, dt: float) -> StepNoise:
        return step_noise(self.pull_noise, self.noise / math.sqrt(_ENERGY_REPEATS), self.offset, dt)

    def _filled(
        self, S: Array, excess: Array, names: Array, rows: Array, columns: Array
    ) -> Subspace:
        """With some entries measured, and their mirror images."""
        if rows.size:
            counts = np.where(rows, 1, self._repeats)
            pairs = _pairs(names, rows.repeat(counts), columns.repeat(counts))
            values = self.tangents.between(pairs, self._operators)
            overlaps, *elements = np.add.reduceat(values, counts.cumsum() - counts, axis=1) / counts
            # Each direction has length one, and lies at right angles to ψ.
            overlaps = np.where(rows == columns, 1.0, overlaps * (rows > 0))
            S[rows, columns] = S[columns, rows] = overlaps
            excess[columns, rows] = elements[-1] + self.offset * overlaps
            excess[rows, columns] = elements[0] + self.offset * overlaps
        return Subspace(S, excess + self.energy.real * S, self.squared_speed)

    @property
    def _operators(self) -> Operators:
        if not self.h.coefficients.imag.any():
            return self.identity, self.h
        return self.identity, self.h, _adjoint(self.h)


def _pairs(names: Array, rows: Array, columns: Array) -> list[Pair]:
    return list(zip(names[rows].tolist(), names[columns].tolist(), strict=True))


# The circuits for some operators are planned once, as long as those stay the same objects.


@functools.lru_cache(maxsize=2)
def _identity(qubits: int) -> PauliSum:
    return PauliSum.from_words(["I" * qubits])


@functools.lru_cache(maxsize=2)
def _times(h: PauliSum, factor: complex) -> PauliSum:
    return replace(h, coefficients=h.coefficients * factor)


@functools.lru_cache(maxsize=2)
def _hermitian_part(h: PauliSum) -> PauliSum:
    return replace(h, coefficients=h.coefficients.real)


_adjoint = functools.lru_cache(maxsize=2)(PauliSum.adjoint)
