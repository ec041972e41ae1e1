"""What a run leaves behind. Norms, solutions and files are made from this, with no device."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pl_qite.measurement.cost import Cost
from pl_qite.pde.axis_sum import AxisSum
from pl_qite.states.register import Register
from pl_qite.support.arrays import Array
from pl_qite.templates.base import Template
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep


class Step(NamedTuple):
    """One step in time."""

    time: float  # at its end
    log_factor: float  # of the length that the unitary discards
    log_linear: float  # of the paper's c′; not finite if c′ ≤ 0
    templates: tuple[Template, ...]
    start: Array | None  # the state measured before it, if that was read whole and kept


class NormSettings(NamedTuple):
    """A norm strategy as plain data."""

    name: str
    every: int | None = None
    ground_state: Array | None = None


class ErrorParts(NamedTuple):
    """The field against what the residuals say it should be, in units of the latter."""

    along: float = 1.0
    across: float = 0.0
    rounding: float = 0.0


class Snapshot(NamedTuple):
    """A saved time."""

    time: float
    steps: int  # how many came before it
    error: ErrorParts
    state: Array | None  # as read from the device; ``None`` while the field is still zero
    std: Array | None  # one sigma of each sample of the field in ``state``, under shots


@dataclass(eq=False)
class Record:
    """A run so far."""

    register: Register
    coordinates: tuple[Array, ...] | None  # ``None`` for a PennyLane operator
    operator: AxisSum
    initial: Array
    preparation: FieldPrep | None  # ``None`` if the field is zero and stays so
    log_start: float  # of the length of the vector that ``preparation`` stands for
    steps: list[Step] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    cost: Cost = field(default_factory=Cost)

    @property
    def time(self) -> float:
        return self.steps[-1].time if self.steps else 0.0

    def copy(self) -> "Record":
        """A record that later steps leave as it is."""
        return replace(self, steps=list(self.steps), snapshots=list(self.snapshots))

    def circuit(self, steps: int, *, fuse: bool) -> Circuit:
        """The circuit after a number of steps."""
        if self.preparation is None:
            raise ValueError("The field is zero, so there is no state for a circuit to prepare.")
        templates = [template for step in self.steps[:steps] for template in step.templates]
        return Circuit.of(self.preparation, templates, fuse=fuse)
