"""The tangent space at a vector, seen through the outcomes that were sampled."""

import numpy as np

from pl_qite.devices.samples import Samples
from pl_qite.states.mps import MatrixProductState
from pl_qite.states.tangent import TangentSpace
from pl_qite.support.arrays import Array

_HELD_AT_ONCE = 2**22  # amplitudes


class Chart:
    """The states ψ + T·c near ψ, where T spans the tangent space at ψ's low-rank part.

    Attributes:
        centre: ψ's amplitude for each outcome.
        own: the coordinates of ψ itself.
    """

    def __init__(self, psi: Array, samples: Samples, tolerance: float) -> None:
        self.psi, self._bras = psi, samples.bras
        self.tangent = TangentSpace(MatrixProductState.from_vector(psi, tolerance))
        self.centre, self.own = self._bras @ psi, self.tangent.coordinates(psi[None])[0]
        self._kets = self._bras.conj().T

    def amplitudes(self, coordinates: Array) -> Array:
        """What each row of coordinates adds to each outcome's amplitude."""
        parts = map(self.tangent.vectors, self._parts(coordinates))
        return np.vstack([(self._bras @ part.T).T for part in parts])

    def adjoint(self, weights: Array) -> Array:
        """The adjoint of ``amplitudes``."""
        parts = ((self._kets @ part.T).T for part in self._parts(weights))
        return np.vstack([self.tangent.coordinates(part) for part in parts])

    def changes(self, coordinates: Array) -> Array:
        """T·c, for each row c."""
        return np.vstack([self.tangent.vectors(part) for part in self._parts(coordinates)])

    def _parts(self, rows: Array) -> list[Array]:
        count = max(1, _HELD_AT_ONCE // self.psi.size)
        return [rows[first : first + count] for first in range(0, len(rows), count)]
