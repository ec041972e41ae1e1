"""The grid's own error, from a classical solution of the same problem on another grid.

It never changes a value. Whatever goes wrong on the other grid leaves only the estimate unknown.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pl_qite.engine.error_bars import relative_error
from pl_qite.engine.other_grid import WORRYING_GRID_ERROR, OtherGrid, cheaply_evolved
from pl_qite.engine.run import Run
from pl_qite.engine.yardstick import Yardstick
from pl_qite.errors import holding_warnings
from pl_qite.evolution.follower import Follower
from pl_qite.evolution.steady_plan import SteadyPlan
from pl_qite.history.record import Snapshot
from pl_qite.pde.operators import GridOperator
from pl_qite.pde.systems import Operator, SystemOperator
from pl_qite.problem.equation import Equation, OnGrid
from pl_qite.problem.problem import Problem, build_problem
from pl_qite.problem.refined import refined, spreads
from pl_qite.problem.source import Source
from pl_qite.support.arrays import Array, as_vector, length, rescale
from pl_qite.support.types import FieldLike, Initial

_EXACT = 1e-4  # the error under which a run's own field needs no classical copy
_FADED = 1e-6  # of a field's greatest size, which is the least that it is judged against
_SETTLED, _GROWTH, _FIRST, _MOST_LOOKS = 0.05, 8, 8.0, 12  # of a search for the lowest energy
_NO_ENERGY = 1e-10  # of ‖H‖


class Call(NamedTuple):
    """The arguments from which a problem was built."""

    H: Equation
    initial: Initial
    source: FieldLike | None


class GridCheck:
    """Adds the estimate to each saved time, and says when it is too large."""

    def __init__(self, problem: Problem, call: Call, times: Array | None) -> None:
        self._problem, self._call = problem, call
        self._horizon = 0.0 if times is None else float(times[-1])
        self._yardstick, self._failed, self._inexact = Yardstick(problem), False, False
        self._peaks = np.zeros(len(problem.layout.field_names))
        self._worst = 0.0, 0.0  # an error, and its time

    def added_to(self, snapshot: Snapshot, run: Run) -> Snapshot:
        error = math.nan
        if not self._failed:
            with _unheard():
                other = self._other.advance(snapshot.time)
                error = self._error(self._own_field(snapshot, run), other) * bool(snapshot.time)
        self._failed = math.isnan(error)
        if error > self._worst[0] and self._judged(snapshot.time):
            self._worst = error, snapshot.time
        return snapshot._replace(grid_error=error)

    def warning(self) -> str | None:
        """Of the worst saved time so far."""
        error, time = self._worst
        return (
            _message(self._grid, error, f"at t = {time:.4g}")
            if error > WORRYING_GRID_ERROR
            else None
        )

    def _judged(self, time: float) -> bool:
        return True

    @cached_property
    def _first(self) -> OnGrid:
        return cast(OnGrid, self._problem.varying.first if self._problem.varying else self._call.H)

    @cached_property
    def _spreads(self) -> list[bool]:
        return [spreads(self._first, field) for field in range(len(self._peaks))]

    @cached_property
    def _grid(self) -> OtherGrid:
        return OtherGrid(self._first, varying=bool(self._problem.varying))

    @cached_property
    def _own(self) -> Follower:
        return Follower(self._problem, self._horizon)

    @cached_property
    def _other(self) -> Follower:
        return Follower(self._other_problem(), self._horizon)

    def _other_problem(self) -> Problem:
        _, initial, source = self._call
        problem = refined(self._problem, self._first, initial, source, self._grid, self._horizon)
        return cheaply_evolved(problem, self._horizon)

    def _own_field(self, snapshot: Snapshot, run: Run) -> Array:
        """The exact solution on the run's grid, which as a rule is what the run has found."""
        noisy = snapshot.std is not None or run.reader.agreement.deviation > _EXACT**2
        self._inexact = noisy or relative_error(snapshot.error) > _EXACT or self._inexact
        if self._inexact or snapshot.state is None:
            return self._own.advance(snapshot.time)
        return rescale(as_vector(run.record.field(snapshot)), run.log_norm)

    def _error(self, own: Array, other: Array) -> float:
        """That of the worst field."""
        grid, layout = self._grid, self._problem.layout
        if not (np.isfinite(own).all() and np.isfinite(other).all()):
            return math.nan
        ours, theirs = grid.on_the_same_samples(
            layout.in_user_units(own[None]).reshape(-1, *grid.old.shape),
            self._other.problem.layout.in_user_units(other[None]).reshape(-1, *grid.new.shape),
        )
        scales = np.ones(1) if layout.scales is None else layout.scales
        change = (theirs - ours) / scales[:, None]
        # A field with no derivative in its equation errs only through those that feed it.
        errors = np.array(list(map(length, change))) * abs(grid.factor) * self._spreads
        # As for ``error_estimate``, a field counts from its baseline.
        levels = np.where(np.arange(len(scales)) * layout.second_order, 0, layout.baseline)
        best = (theirs if grid.ratio > 1 else ours) - levels[:, None]
        best = np.array(list(map(length, best))) / scales
        # The other grid holds the baseline too, and is solved only to some digits of that.
        best = np.maximum(best, _EXACT * abs(levels) * math.sqrt(ours.shape[1]) / scales)
        sizes = self._yardstick.floored(best)
        if layout.second_order:  # f and f_t trade one energy between them
            errors, sizes = np.array([length(errors)]), np.array([length(best)])
        self._peaks = np.maximum(self._peaks, sizes)
        sizes = np.maximum(sizes, _FADED * self._peaks)
        return float((errors / np.where(sizes, sizes, np.where(errors, errors, 1))).max())


class SteadyGridCheck(GridCheck):
    """The other grid's source is balanced too, and only the answer is warned of."""

    def __init__(
        self, problem: Problem, call: Call, times: Array, plan: Callable[[Problem], SteadyPlan]
    ) -> None:
        super().__init__(problem, call, times)
        self._plan = plan

    def _judged(self, time: float) -> bool:
        return time == self._horizon

    def _other_problem(self) -> Problem:
        problem = super()._other_problem()
        if problem.source and not (self._problem.source and self._problem.source.varying):
            steady = Source(problem.source.at(0.0), ())  # as the run's own plan has found it
            problem = replace(problem, source=steady).evolved_by(problem.propagator)
        with contextlib.suppress(ValueError):  # its drift then shows as the grid's error
            return self._plan(problem).problem
        return problem


def energy_error(H: Operator, problem: Problem, state: Array) -> tuple[float, str | None]:
    """The share by which the grid shifts the energy of the mode that a state is near, and any
    warning. The problem is on weighted samples, and the state in the user's shape."""
    if not isinstance(H, GridOperator | SystemOperator):
        return math.nan, None
    with _unheard():
        grid = OtherGrid(H)
        other = build_problem(grid.operator(H), grid.resample.filled(state)).weighted()
        pairs = [(problem, problem.layout.weighted(_flat(problem, state)))]
        pairs.append((cheaply_evolved(other, 0.0), as_vector(other.initial)))
        span, earlier = _FIRST / (problem.operator.bound or 1.0), np.full(2, np.inf)
        for _ in range(_MOST_LOOKS):
            pairs = [(each, _cooled(each, field, span)) for each, field in pairs]
            energies = np.array([each.operator.energy(field) for each, field in pairs])
            change = (energies[1] - energies[0]) * grid.factor
            size = max(abs(energies[0] + change), _NO_ENERGY * problem.operator.bound)
            if (
                abs(energies - earlier).max()
                <= _SETTLED * abs(change) / _GROWTH + _NO_ENERGY * size
            ):
                break
            span, earlier = span * _GROWTH, energies
        error = float(abs(change) / (size or 1.0))
        return error, _message(
            grid, error, "of the energy"
        ) if error > WORRYING_GRID_ERROR else None
    return math.nan, None


def _flat(problem: Problem, state: Array) -> Array:
    samples = problem.layout.within(state).ravel()
    return np.pad(samples, (0, problem.operator.size - samples.size))


def _cooled(problem: Problem, field: Array, span: float) -> Array:
    (row,), _ = problem.propagator.evolve(field[None], span, 1e-6)
    return row / length(row)


def _message(grid: OtherGrid, error: float, where: str) -> str:
    size = f"about {error:.0%}" if error < 1 else "100% or more"
    return f"The grid is too coarse: its own error is {size} {where}. {grid.advice(error)}"


@contextlib.contextmanager
def _unheard() -> Iterator[None]:
    """The user's callables may fail anywhere but on their own grid, and that is no fault."""
    with (
        contextlib.suppress(Exception),
        holding_warnings(),
        np.errstate(all="ignore"),
    ):
        yield
