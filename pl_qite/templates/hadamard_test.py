"""The circuits that hold an ansatz's derivatives: each alone, or two at once beside a spare wire.

The *direction* of a rotation about σ is the state that the circuit prepares with −iσ inserted
there, which is twice its derivative by the angle. The direction ``STATE`` is the state itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pl_qite.states.staircase import Block
from pl_qite.support.arrays import apply_on
from pl_qite.support.types import Wires
from pl_qite.synthesis.gates import Gate, inverse
from pl_qite.templates.ansatz import HADAMARD, AnsatzCircuit, Link
from pl_qite.templates.base import Gates, Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.rotations import gathering_gates, rotation_blocks

STATE = -1
_MERGED_QUBITS = 6  # up to which a simulator applies one matrix faster than a few rotations


class Branching(NamedTuple):
    """A rotation, and then −iσ where the spare wire, which is the last, has the value ``branch``.

    That takes one more CNOT, since the rotation has gathered σ on one wire anyway.
    """

    rotation: Link
    branch: int

    @property
    def cnots(self) -> int:
        return self.rotation.cnots + bool(self.rotation.word.strip("I"))

    def gates(self) -> list[Gate]:
        (_, word, angle), spare = self.rotation, len(self.rotation.word)
        phase = Gate("RZ", (spare,), math.pi * (0.5 - self.branch))
        if not word.strip("I"):
            return [phase]
        gather, last = gathering_gates(word), len(word.rstrip("I")) - 1
        turn = Gate("RZ", (last,), angle + math.pi * (1 - self.branch))
        controlled_z = Gate("Hadamard", (last,)), Gate("CNOT", (spare, last))
        return [*gather, turn, *controlled_z, controlled_z[0], phase, *inverse(gather)]

    def blocks(self) -> list[Block]:
        _, word, angle = self.rotation
        either = rotation_blocks(word, angle + math.pi / 2)
        return either + rotation_blocks(word + "Z", math.pi * (0.5 - self.branch))


class Joined(Template):
    """Some parts as one template."""

    def __init__(self, parts: Sequence[Gates], wires: Wires) -> None:
        super().__init__(wires, parts=tuple(parts))

    def blocks(self) -> list[Block]:
        return [block for part in self.hyperparameters["parts"] for block in part.blocks()]

    def gates(self) -> list[Gate]:
        return [gate for part in self.hyperparameters["parts"] for gate in part.gates()]

    @property
    def cnots(self) -> int:
        return sum(part.cnots for part in self.hyperparameters["parts"])


class _Merged:
    """Two parts of a small register, which a simulator applies as one matrix."""

    def __init__(self, first: Gates, second: Gates, qubits: int) -> None:
        self._qubits = qubits
        self.cnots = first.cnots + second.cnots
        self._matrix = np.eye(1 << qubits)
        for block in (*first.blocks(), *second.blocks()):
            self._matrix = apply_on(*block, self._matrix.ravel()).reshape(self._matrix.shape)
        self._gates = first.gates() + second.gates()

    def blocks(self) -> list[Block]:
        return [(self._matrix, tuple(range(self._qubits)))]

    def gates(self) -> list[Gate]:
        return self._gates


class Directions:
    """Makes the circuits for one that ends in an ansatz. They share their parts.

    Attributes:
        links: the ansatz's gates. A direction is named by its rotation's place among them.
    """

    def __init__(self, circuit: Circuit) -> None:
        *self._preparation, ansatz = circuit.templates()
        self.links, self._qubits = list(cast(AnsatzCircuit, ansatz).links), circuit.qubits
        self._splitting = Link(HADAMARD, "I" * circuit.qubits + "X")
        self._branchings: dict[tuple[int, int], Branching] = {}
        self._heads: list[Gates] = []
        self._tails: list[Gates] = []

    def single(self, direction: int, turn: float = math.pi) -> Sequence[Gates]:
        """cos(turn/2)·ψ + sin(turn/2)·V for a direction V."""
        if direction == STATE:
            return self._before(len(self.links))
        link = self.links[direction]
        turned = link._replace(angle=link.angle + turn)
        return [*self._before(direction), turned, *self._after(direction)]

    def pair(self, first: int, second: int, *, whole: bool = True) -> Sequence[Gates]:
        """(|V⟩|0⟩ + |W⟩|1⟩)/√2 for two different directions.

        The gates after both leave ⟨V|W⟩ as it is, so they are needed only for the ``whole`` state.
        """
        branches = {place: branch for branch, place in enumerate((first, second)) if place != STATE}
        start, end = min(branches), max(branches)
        middle: list[Gates] = list(self.links[start : end + 1])
        for place, branch in branches.items():
            new = Branching(self.links[place], branch)
            middle[place - start] = self._branchings.setdefault((place, branch), new)
        return [
            *self._before(start),
            self._splitting,
            *middle,
            *(self._after(end) if whole else ()),
        ]

    def merge(self) -> None:
        """Multiply out the gates before each rotation and those after it, on a small register."""
        if self._qubits <= _MERGED_QUBITS and not self._heads:
            nothing = Joined((), range(self._qubits))
            start = _Merged(nothing, Joined(self._preparation, nothing.wires), self._qubits)
            self._heads, self._tails = [start], [nothing]
            for first, last in zip(self.links, self.links[::-1], strict=True):
                self._heads.append(_Merged(self._heads[-1], first, self._qubits))
                self._tails.insert(0, _Merged(last, self._tails[0], self._qubits))

    def _before(self, place: int) -> list[Gates]:
        if not self._heads:
            return [*self._preparation, *self.links[:place]]
        merged = min(place, len(self._heads) - 1)  # a link that was appended since is not
        return [self._heads[merged], *self.links[merged:place]]

    def _after(self, place: int) -> list[Gates]:
        if place + 1 >= len(self._tails):
            return list(self.links[place + 1 :])
        return [self._tails[place + 1], *self.links[len(self._tails) - 1 :]]
