"""The template that prepares a field."""

from __future__ import annotations

import functools

import numpy as np
import pennylane as qml

from pl_qite.states.short_circuit import within_cnots
from pl_qite.states.staircase import EXACT, Block, Staircase
from pl_qite.support.arrays import Array
from pl_qite.support.types import Numbers, Wires
from pl_qite.synthesis.gates import Gate
from pl_qite.synthesis.isometries import complete
from pl_qite.templates.base import (
    ADJACENT,
    Template,
    as_budget,
    as_domain,
    as_staircase,
    as_state,
    with_graph_rule,
)


@with_graph_rule
class FieldPrep(Template):
    r"""Prepare :math:`\sum_k f_k |k\rangle / \|f\|` from :math:`|0\dots0\rangle`.

    Args:
        values: ``2**len(wires)`` numbers of any scale and signs, read in row-major order.
        wires: the wires, most significant bit first.
        domain: ``None`` is exact, by a tree of rotations or a staircase, whichever has fewer CNOTs;
            real values take at most 2**n − n − 1. A number D gives a staircase of gates on at most
            D adjacent wires, which keeps the 2**(D−1) largest Schmidt values at each cut and so
            only approximates rough data; ``state()`` shows what it prepares.
        max_cnots: instead of ``domain``, the closest state that a search finds with so many CNOTs,
            all between adjacent wires.

    Raises:
        ValueError: if the values are all zero, not finite, or of the wrong number.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     pq.FieldPrep([1, -1, 1, 1], wires=[0, 1])
    ...     return qml.state()
    >>> circuit().real.round(3)
    array([ 0.5, -0.5,  0.5,  0.5])
    """

    def __init__(
        self,
        values: Numbers | Staircase,
        wires: Wires,
        *,
        domain: int | None = None,
        max_cnots: int | None = None,
    ) -> None:
        domain = as_domain(domain)
        if max_cnots is not None and not isinstance(values, Staircase):
            state = as_state(values, len(qml.wires.Wires(wires)), "values")
            values, domain = within_cnots(state, as_budget(max_cnots, domain), EXACT), ADJACENT
        super().__init__(wires, values=as_staircase(values, wires, domain, "values"), domain=domain)

    @property
    def staircase(self) -> Staircase:
        return self.hyperparameters["values"]

    @property
    def domain(self) -> int | None:
        return self.hyperparameters["domain"]

    @property
    def real(self) -> bool:
        return self.staircase.arrays[-1].dtype.kind == "f"

    def state(self) -> Array:
        """The amplitudes that the template prepares."""
        return self.staircase.vector()

    def blocks(self) -> list[Block]:
        return list(_completed(self.staircase))

    def gates(self) -> list[Gate]:
        return self.staircase.gates(local=self.domain is not None)

    @property
    def cnots(self) -> int:
        return self.staircase.cnots(local=self.domain is not None)


def all_zeros(qubits: int) -> FieldPrep:
    """The preparation that does nothing."""
    with qml.QueuingManager.stop_recording():
        return FieldPrep(Staircase(*[np.eye(2, 1)] * qubits), range(qubits))


@functools.lru_cache(maxsize=1)  # each step undoes the staircase that the one before it built
def _completed(staircase: Staircase) -> list[Block]:
    return [(complete(isometry), places) for isometry, places in staircase.blocks()]
