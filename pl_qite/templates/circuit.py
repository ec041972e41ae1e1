"""The circuit of a run so far, and the classical merging of its known gates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pennylane as qml

from pl_qite.states.mps import is_train
from pl_qite.states.staircase import Block, Staircase
from pl_qite.support.arrays import Array, apply_on, qubit_count, unit
from pl_qite.templates.base import Template
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.qite_step import QITEStep
from pl_qite.templates.staircase_step import StaircaseStep


@dataclass(frozen=True, eq=False)
class Circuit:
    """Templates on wires 0 to n − 1, with the states that they should produce."""

    newest: Template
    state: Array
    before: Array | None = None  # what the templates ahead of the newest produce
    unfused: tuple[Template, ...] | None = None  # every template, if each is to be sent
    newest_blocks: list[Block] | None = None  # kept when they were needed for ``state``
    steps: int = 0  # the templates after the preparation

    @classmethod
    def start(cls, preparation: FieldPrep, *, fuse: bool, train: bool = False) -> "Circuit":
        return cls(
            preparation,
            preparation.staircase.state(train=train),
            unfused=None if fuse else (preparation,),
        )

    @classmethod
    def of(
        cls, preparation: FieldPrep, steps: Sequence[Template], *, fuse: bool, train: bool = False
    ) -> "Circuit":
        circuit = cls.start(preparation, fuse=fuse, train=train)
        # Staircase steps cancel in pairs, so only the last two leave a trace.
        cancelling = fuse and steps and isinstance(steps[-1], StaircaseStep)
        for step in steps[-2:] if cancelling else steps:
            circuit = circuit.then(step)
        return replace(circuit, steps=len(steps))

    def then(self, step: Template) -> "Circuit":
        """The circuit with one more step."""
        unfused = self.unfused and (*self.unfused, step)
        if isinstance(step, StaircaseStep):
            return Circuit(
                step,
                step.end.staircase.state(train=is_train(self.state)),
                self.state,
                unfused,
                None,
                self.steps + 1,
            )
        blocks = placed_blocks(step)
        state = after_blocks(blocks, self.state)
        if (
            self.state.dtype.kind == "f" != state.dtype.kind
            and isinstance(step, QITEStep)
            and step.real
        ):
            state = state.real  # wide real words go by complex gates
        return Circuit(step, unit(state), self.state, unfused, blocks, self.steps + 1)

    @property
    def qubits(self) -> int:
        return qubit_count(self.state.size)

    @cached_property
    def merged(self) -> FieldPrep:
        """The whole circuit as one preparation."""
        if isinstance(self.newest, FieldPrep):
            return self.newest
        return (
            self.newest.end
            if isinstance(self.newest, StaircaseStep)
            else exact_preparation(self.state)
        )

    @cached_property
    def shortest(self) -> tuple[Template, ...]:
        """The templates to send where CNOTs cost, with the newest merged in if that saves some."""
        if self.unfused:
            return self.unfused
        ends_as_merged = self.before is None or isinstance(self.newest, StaircaseStep)
        if not ends_as_merged and self.newest.cnots < self.merged.cnots:
            assert self.before is not None
            earlier = exact_preparation(self.before)
            if earlier.cnots + self.newest.cnots < self.merged.cnots:
                return earlier, self.newest
        return (self.merged,)

    def queue(self, wires: Sequence[Hashable]) -> None:
        """Queue the shortest form on a register with these labels."""
        for template in self.shortest:
            relabelled(template, wires)


def relabelled(template: Template, wires: Sequence[Hashable]) -> Template:
    """A copy of a template, on a register with these labels."""
    return type(template)(wires=[wires[p] for p in template.wires], **template.hyperparameters)


def placed_blocks(template: Template) -> list[Block]:
    """The template's unitaries, each with its wires in the register."""
    wires = template.wires.labels
    return [(matrix, tuple(wires[p] for p in places)) for matrix, places in template.blocks()]


def after_blocks(blocks: Sequence[Block], state: Array) -> Array:
    """The state once the unitaries have acted on it."""
    for matrix, wires in blocks:
        state = apply_on(matrix, wires, state)
    return state


def exact_preparation(state: Array) -> FieldPrep:
    """The template that prepares a unit vector on wires 0 to n − 1."""
    with qml.QueuingManager.stop_recording():
        return FieldPrep(Staircase.fit(state), range(qubit_count(state.size)))
