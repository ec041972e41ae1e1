"""The circuits that hold an ansatz's derivatives: each alone, or two at once beside a spare wire.

The *direction* of a rotation about σ is the state that the circuit prepares with −iσ inserted
there, which is twice its derivative by the angle. The direction ``STATE`` is the state itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from pl_qite.states.staircase import Block
from pl_qite.support.types import Wires
from pl_qite.synthesis.gates import Gate, inverse
from pl_qite.templates.ansatz import HADAMARD, AnsatzCircuit, Link
from pl_qite.templates.base import Gates, Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.rotations import gathering_gates, rotation_blocks

STATE = -1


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


class Directions:
    """Makes the circuits for one that ends in an ansatz. They share their parts.

    Attributes:
        links: the ansatz's gates. A direction is named by its rotation's place among them.
    """

    def __init__(self, circuit: Circuit) -> None:
        *self._preparation, ansatz = circuit.templates()
        self.links, self.qubits = list(cast(AnsatzCircuit, ansatz).links), circuit.qubits
        self._splitting = Link(HADAMARD, "I" * circuit.qubits + "X")
        self._branchings: dict[tuple[int, int], Branching] = {}

    def single(self, direction: int, turn: float = math.pi) -> Sequence[Gates]:
        """cos(turn/2)·ψ + sin(turn/2)·V for a direction V."""
        links = list(self.links)
        if direction != STATE:
            links[direction] = links[direction]._replace(angle=links[direction].angle + turn)
        return [*self._preparation, *links]

    def pair(self, first: int, second: int) -> Sequence[Gates]:
        """(|V⟩|0⟩ + |W⟩|1⟩)/√2 for two different directions."""
        parts: list[Gates] = list(self.links)
        for branch, direction in enumerate((first, second)):
            if direction != STATE:
                new = Branching(self.links[direction], branch)
                parts[direction] = self._branchings.setdefault((direction, branch), new)
        return [*self._preparation, self._splitting, *parts]
