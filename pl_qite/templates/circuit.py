"""The circuit of a run so far, and the classical merging of its known gates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pennylane as qml

from pl_qite.arrays import Array, apply_on, qubit_count, unit
from pl_qite.templates.base import Template
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.staircase import Staircase
from pl_qite.templates.staircase_step import StaircaseStep


@dataclass(frozen=True, eq=False)
class Circuit:
    """Templates on wires 0 to n − 1, with the states that they should produce."""

    newest: Template
    state: Array
    before: Array | None = None  # what the templates ahead of the newest produce
    unfused: tuple[Template, ...] | None = None  # every template, if each is to be sent

    @classmethod
    def start(cls, preparation: FieldPrep, *, fuse: bool) -> "Circuit":
        return cls(preparation, preparation.state(), unfused=None if fuse else (preparation,))

    @classmethod
    def of(cls, preparation: FieldPrep, steps: Sequence[Template], *, fuse: bool) -> "Circuit":
        circuit = cls.start(preparation, fuse=fuse)
        # Staircase steps cancel in pairs, so only the last two leave a trace.
        cancelling = fuse and steps and isinstance(steps[-1], StaircaseStep)
        for step in steps[-2:] if cancelling else steps:
            circuit = circuit.then(step)
        return circuit

    def then(self, step: Template) -> "Circuit":
        """The circuit with one more step."""
        if isinstance(step, StaircaseStep):
            state = step.end.state()
        else:
            state = unit(apply_on(step.unitary, step.wires.labels, self.state))
        return Circuit(step, state, self.state, self.unfused and (*self.unfused, step))

    @property
    def qubits(self) -> int:
        return qubit_count(self.state.size)

    @cached_property
    def merged(self) -> FieldPrep:
        """The whole circuit as one preparation."""
        if isinstance(self.newest, FieldPrep):
            return self.newest
        return self.newest.end if isinstance(self.newest, StaircaseStep) else _prepare(self.state)

    @cached_property
    def shortest(self) -> tuple[Template, ...]:
        """The templates to send where CNOTs cost: the newest step is merged in if that is shorter."""
        if self.unfused:
            return self.unfused
        if self.before is not None and self.newest.cnots < self.merged.cnots:
            earlier = _prepare(self.before)
            if earlier.cnots + self.newest.cnots < self.merged.cnots:
                return earlier, self.newest
        return (self.merged,)


def _prepare(state: Array) -> FieldPrep:
    with qml.QueuingManager.stop_recording():
        return FieldPrep(Staircase.fit(state), range(qubit_count(state.size)))
