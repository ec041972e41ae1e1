"""The small things that watch a run, and what it leaves to whoever catches its failure."""

import contextlib
from collections.abc import Callable, Iterator

import pennylane as qml

from pl_qite.engine.loop import Observer
from pl_qite.engine.run import Run, Transition
from pl_qite.errors import AccuracyWarning, SolveError
from pl_qite.templates.simulation import Simulation


class Forgetting(Observer):
    """Keeps the simulation's memory from growing with the run."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation

    def stepped(self, run: Run, transition: Transition) -> None:
        self._simulation.forget_all_but(run.circuit)


class AtEachStep(Observer):
    """Calls a function with each step, as soon as it is taken."""

    def __init__(self, function: Callable[[Run, Transition], object]) -> None:
        self._function = function

    def stepped(self, run: Run, transition: Transition) -> None:
        self._function(run, transition)


class AfterSaving(AtEachStep):
    """The same, but only once the time that the step reached has been saved."""

    _waiting: Transition | None = None

    def stepped(self, run: Run, transition: Transition) -> None:
        self._waiting = transition

    def saved(self, run: Run) -> None:
        transition, self._waiting = self._waiting, None
        if transition:
            self._function(run, transition)


@contextlib.contextmanager
def salvaging(
    salvage: Callable[[], object], describe: Callable[[Exception], str]
) -> Iterator[None]:
    """Hand whoever catches a failure what was finished before it."""
    try:
        with qml.QueuingManager.stop_recording():
            yield
    except KeyboardInterrupt as interrupt:
        interrupt.solution = salvage()  # type: ignore[attr-defined]
        raise
    except AccuracyWarning:
        raise  # the caller's own filter has made it an error
    except Exception as error:
        raise SolveError(describe(error), salvage()) from error
