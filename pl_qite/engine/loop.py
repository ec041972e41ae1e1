"""The one loop, under ``solve``, ``Stepper``, ``steady_state`` and ``ground_state``."""

from collections.abc import Sequence
from typing import Protocol

from pl_qite.engine.run import Run, Transition
from pl_qite.evolution.dynamics import Span


class Quantity(Protocol):
    """Something that is measured and kept."""

    def save(self, run: Run) -> None: ...


class Controller(Protocol):
    """Decides what to save, how far to step and when to stop."""

    def due(self, run: Run) -> Sequence[Quantity]:
        """What has to be saved before the next step."""

    def next_span(self, run: Run) -> Span | None:
        """The next step, or ``None`` to stop."""


class Observer:
    """Watches a run, and never changes its course. A subclass overrides what it needs."""

    def stepped(self, run: Run, transition: Transition) -> None:
        """Called as soon as a step is taken."""

    def saved(self, run: Run) -> None:
        """Called between steps, once all that was due has been saved."""


def evolve(run: Run, controller: Controller, observers: Sequence[Observer]) -> None:
    """Save and step in turn, until the controller stops."""
    while True:
        for quantity in controller.due(run):
            quantity.save(run)
        for observer in observers:
            observer.saved(run)
        span = controller.next_span(run)
        if span is None:
            return
        transition = run.step(span)
        for observer in observers:
            observer.stepped(run, transition)
