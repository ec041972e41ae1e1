"""The step of ``StaircaseQITE``."""

from __future__ import annotations

import pennylane as qml

from pl_qite.states.staircase import Block, Staircase
from pl_qite.support.types import Numbers, Wires
from pl_qite.synthesis.gates import Gate, inverse
from pl_qite.templates.base import Template, as_domain, as_staircase, with_graph_rule
from pl_qite.templates.field_prep import FieldPrep


@with_graph_rule
class StaircaseStep(Template):
    r"""Take one state to another by :math:`S(\text{after})\,S(\text{before})^\dagger`.

    S is the circuit of ``FieldPrep``. What the step does to other states is unspecified.

    Args:
        before: the amplitudes that the wires hold, at any scale.
        after: the amplitudes to reach, at any scale.
        wires: the wires, most significant bit first.
        domain: the widest gate, in adjacent wires, as for ``FieldPrep``.

    Raises:
        ValueError: if either state is all zero, not finite, or of the wrong size.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     pq.FieldPrep([1, 1, 1, 1], wires=[0, 1])
    ...     pq.StaircaseStep([1, 1, 1, 1], [1, 2, 2, 4], wires=[0, 1])
    ...     return qml.state()
    >>> circuit().real.round(3)
    array([0.2, 0.4, 0.4, 0.8])
    """

    def __init__(
        self,
        before: Numbers | Staircase,
        after: Numbers | Staircase,
        wires: Wires,
        *,
        domain: int | None = None,
    ) -> None:
        domain = as_domain(domain)
        before = as_staircase(before, wires, domain, "before")
        after = as_staircase(after, wires, domain, "after")
        super().__init__(wires, before=before, after=after, domain=domain)

    @property
    def start(self) -> FieldPrep:
        """The preparation that the step undoes."""
        return self._preparation("before")

    @property
    def end(self) -> FieldPrep:
        """The preparation that the step then applies."""
        return self._preparation("after")

    def _preparation(self, which: str) -> FieldPrep:
        settings = self.hyperparameters
        with qml.QueuingManager.stop_recording():
            return FieldPrep(settings[which], self.wires, domain=settings["domain"])

    def blocks(self) -> list[Block]:
        undoing = [(unitary.conj().T, places) for unitary, places in reversed(self.start.blocks())]
        return undoing + self.end.blocks()

    def gates(self) -> list[Gate]:
        return inverse(self.start.gates()) + self.end.gates()

    @property
    def cnots(self) -> int:
        return self.start.cnots + self.end.cnots
