"""Two circuits side by side, on the two values of a spare wire."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from pl_qite.states.staircase import Block
from pl_qite.support.types import Wires
from pl_qite.synthesis.gates import PHASE, Gate
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import placed_blocks

_HADAMARD = np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2)
_FLIP = np.array([[0.0, 1.0], [1.0, 0.0]])


class Interference(Template):
    """(|w⟩|0⟩ + |ψ⟩|1⟩)/√2 from all zeros, so that X + iY on the last wire measures ⟨w|ψ⟩.

    Args:
        reference: the templates that prepare w.
        other: those that prepare ψ.
        wires: their wires, and then the spare one.
    """

    def __init__(
        self, reference: Sequence[Template], other: Sequence[Template], wires: Wires
    ) -> None:
        super().__init__(wires, reference=tuple(reference), other=tuple(other))

    def blocks(self) -> list[Block]:
        spare = len(self.wires) - 1

        def controlled(name: str) -> list[Block]:
            return [
                (scipy.linalg.block_diag(np.eye(len(matrix)), matrix), (spare, *places))
                for template in self.hyperparameters[name]
                for matrix, places in placed_blocks(template)
            ]

        flip = _FLIP, (spare,)
        return [(_HADAMARD, (spare,)), *controlled("reference"), flip, *controlled("other")]

    def gates(self) -> list[Gate]:
        """Only one-wire gates are controlled, since a CNOT does nothing to all zeros.

        The second circuit's CNOTs do act on w, so they are undone beforehand.
        """
        spare = len(self.wires) - 1
        reference, other = (_placed_gates(self.hyperparameters[n]) for n in ("reference", "other"))
        return [
            Gate("Hadamard", (spare,)),
            *(part for gate in reference for part in _controlled(gate, spare)),
            Gate("RX", (spare,), math.pi),
            *_uncancelled_cnots(other)[::-1],
            *(part for gate in other for part in _controlled(gate, spare)),
        ]

    @property
    def cnots(self) -> int:
        return sum(gate.name == "CNOT" for gate in self.gates())


def _placed_gates(templates: Sequence[Template]) -> list[Gate]:
    return [
        gate._replace(places=tuple(template.wires[place] for place in gate.places))
        for template in templates
        for gate in template.gates()
    ]


def _uncancelled_cnots(gates: Sequence[Gate]) -> list[Gate]:
    left: list[Gate] = []
    for gate in (gate for gate in gates if gate.name == "CNOT"):
        if left and left[-1] == gate:
            left.pop()
        else:
            left.append(gate)
    return left


def _controlled(gate: Gate, control: int) -> Iterator[Gate]:
    name, places, angle = gate.name, gate.places, gate.angle or 0.0
    link = Gate("CNOT", (control, *places))
    if name == "CNOT":
        yield gate
    elif name == PHASE:
        yield Gate("RZ", (control,), angle)
    elif name == "Hadamard":
        yield from (Gate("RY", places, math.pi / 4), link, Gate("RY", places, -math.pi / 4))
    elif name == "RX":
        yield Gate("Hadamard", places)
        yield from _controlled(Gate("RZ", places, angle), control)
        yield Gate("Hadamard", places)
    else:
        yield from (Gate(name, places, angle / 2), link, Gate(name, places, -angle / 2), link)
