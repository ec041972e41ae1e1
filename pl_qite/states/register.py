"""Where a field lies in a quantum state."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_qite.pde.grid import basis_states
from pl_qite.states.mps import MatrixProductState, State, is_train, stacked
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
    train: bool = False  # whether states are matrix product states, and not arrays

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
        if self.train:
            return self._recoded(self._branch(state, 0) if self.sourced else state, to_grid=True)
        return state[..., self._places]

    def carrier(self, state: Array) -> Array:
        """The carrier in a state, or in each row of several."""
        return self._branch(state, 1) if self.train else state[..., 1::2]

    def state(self, field: Array, carrier: Array | float = 0.0) -> Array:
        """The amplitudes that hold a field, or each row of several."""
        if self.train:
            return self._train_of(field, carrier)
        if not self.sourced and isinstance(self._places, slice):
            return field
        state = np.empty((*field.shape[:-1], 1 << self.qubits), np.result_type(field, carrier))
        state[..., self._places] = field
        if self.sourced:
            state[..., 1::2] = carrier
        return state

    def _train_of(self, field: State, carrier: State) -> State:
        field = self._recoded(field, to_grid=False)
        return (
            stacked([field, carrier if is_train(carrier) else field * 0.0 + carrier])
            if self.sourced
            else field
        )

    def _branch(self, state: State, bit: int) -> State:
        *cores, before, last = state.cores
        return MatrixProductState([*cores, before @ last[:, bit]])

    def _recoded(self, state: State, *, to_grid: bool) -> State:
        if "gray" not in self.encodings:
            return state

        def reordered(axis: int, lines: Array) -> Array:
            codes = basis_states(self.shape[axis : axis + 1], self.encodings[axis : axis + 1])
            return lines[:, codes if to_grid else np.argsort(codes)]

        return state.mapped(self.shape, reordered)
