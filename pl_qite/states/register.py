"""Where a field lies in a quantum state."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_qite.pde.grid import basis_states
from pl_qite.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Register:
    """The wires of a run, and the map between flat fields in grid order and their amplitudes.

    With a source there is one more wire, the last. Where it is 0 the state holds the field; where
    it is 1, the *carrier*: a uniform vector that lets a constant term act linearly.
    """

    shape: tuple[int, ...]
    encodings: tuple[str, ...]
    wires: tuple[Hashable, ...]
    sourced: bool

    @property
    def qubits(self) -> int:
        return len(self.wires)

    @property
    def size(self) -> int:
        """The number of samples in the field."""
        return math.prod(self.shape)

    @cached_property
    def _places(self) -> Array | slice:
        stride = 2 if self.sourced else 1
        if "gray" not in self.encodings:
            return slice(0, None, stride)
        return stride * basis_states(self.shape, self.encodings)

    def field(self, state: Array) -> Array:
        """The field in a state, or in each row of several."""
        return state[..., self._places]

    def carrier(self, state: Array) -> Array:
        """The carrier in a state, or in each row of several."""
        return state[..., 1::2]

    def state(self, field: Array, carrier: Array | float = 0.0) -> Array:
        """The amplitudes that hold a field, or each row of several."""
        if not self.sourced and isinstance(self._places, slice):
            return field
        state = np.empty((*field.shape[:-1], 1 << self.qubits), np.result_type(field, carrier))
        state[..., self._places] = field
        if self.sourced:
            state[..., 1::2] = carrier
        return state
