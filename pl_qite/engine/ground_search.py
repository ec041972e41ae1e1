"""The steps towards a ground state, and the rule for when to stop."""

import functools
import math

import numpy as np

from pl_qite.engine import schedule
from pl_qite.engine.error_bars import WORRYING_ERROR
from pl_qite.evolution.flow import Flow
from pl_qite.evolution.sector import NO_OVERLAP, SectorFlow, find_sector
from pl_qite.history.npz import Segment
from pl_qite.history.record import Record, StepRecord
from pl_qite.measurement.tomography import DeviceTomography
from pl_qite.methods.base import Scheme
from pl_qite.methods.first_order import STABILITY_MARGIN
from pl_qite.methods.pool_system import PoolFit
from pl_qite.pde.axis_sum import AxisSum, radii
from pl_qite.support import limits
from pl_qite.support.arrays import EPSILON, inner, length, unit

_GROWTH = 4.0  # of Δt from one step to the next, where a step of any size is exact
_LONG = 1e5  # the time, over 1/‖H‖, by which even a close excited state has shown itself
_SHORT = 3  # the same where steps are small: a few decay times of the fastest mode
_WINDOWS, _NOISY_WINDOWS = 10, 2  # ΔE spans the last tenth of a search, or half to outweigh noise
_GRACE_STEPS = 20  # with no new low for this long, and as long as the last took, a search gives up
_SIGMAS = 2  # of shot noise, by which two energies may differ and still be the same
_ROUNDING = 64 * EPSILON  # of an energy, over ‖H‖
_LEAST_SCALE = 1e-6  # of ‖H‖, so that an energy of zero has a size to be compared with
_MOST_GROWING_STEPS = 40  # by which Δt has grown past any gap that double precision holds
_MOST_STEPS = 10_000  # when no t_end is given


class GroundSearch:
    """A search for a ground state. Call ``measure`` and ``step`` in turn."""

    def __init__(
        self,
        scheme: Scheme,
        tomography: DeviceTomography,
        dt: float | None,
        t_end: float | None,
        tolerance: float,
        fuse: bool,
        generic_start: bool,
    ) -> None:
        self._scheme, self.tomography, self._tolerance = scheme, tomography, tolerance
        self._problem = problem = scheme.problem
        self._spread = _spread(problem.operator) or 1.0
        self._growing = dt is None and scheme.exact_in_time
        limit = scheme.largest_dt(math.inf)
        self._dt = dt or (limit / STABILITY_MARGIN if math.isfinite(limit) else 1 / self._spread)
        self._t_end = t_end or math.inf
        if t_end and not self._growing:
            if not dt:
                schedule.check_chosen(self._dt, t_end)
            self._dt = t_end / float(schedule.steps_in(t_end, self._dt))
        schedule.check_stable(self._dt, limit)
        most = limits.STEPS if t_end else _MOST_STEPS
        self._most = _MOST_GROWING_STEPS if self._growing else most
        self._generic_start = generic_start
        self._sector = None if generic_start else find_sector(problem)
        start = problem.register.state(unit(problem.initial))
        preparation, self._fuse = scheme.prepare(start, tomography.shots), fuse
        self._first_dt = self._dt
        record = Record(
            problem.register, problem.layout, problem.operator, problem.initial, preparation, 0.0
        )
        self.resume(record, {"search_energies": np.empty((0, 2)), "noise_errors": np.empty(0)})
        self.shortfall: str | None = None  # why the search stopped without converging

    def progress(self) -> Segment:
        """What a checkpoint needs beside the record."""
        energies = np.column_stack([self.energies, self.energy_stds])
        noise = np.empty(0) if self._noise is None else self._noise
        return {"search_energies": energies, "noise_errors": noise}

    def resume(self, record: Record, progress: Segment) -> None:
        """Go on from the end of a checkpoint."""
        self.record, steps = record, len(record.steps)
        self.tomography.backend.resume(record.cost, functools.partial(setattr, record, "cost"))
        self.circuit = record.circuit(steps, fuse=self._fuse)
        self.times = [0.0, *(step.time for step in record.steps)]
        self.energies, self.energy_stds = progress["search_energies"][:steps].T.tolist()
        self._lowest = int(np.argmin(self.energies)) if steps else 0
        self._dt = self._first_dt * (_GROWTH**steps if self._growing else 1)
        # What shot noise added in the last step.
        self._noise = progress["noise_errors"] if progress["noise_errors"].size else None

    def step(self) -> PoolFit | None:
        dt = min(self._dt, self._t_end - self.times[-1])
        problem, sector = self._problem, self._sector
        flow = SectorFlow(problem, dt, sector) if sector else Flow(problem, dt)
        move = self._scheme.step(self.circuit, self.tomography, flow)
        if self.tomography.shots:
            ideal = self._scheme.step(self.circuit, self.tomography.ideal(), flow).circuit.state
            self._noise = (move.circuit.state - ideal) * self.tomography.agreement.noise_share
        self.circuit = move.circuit
        self.times.append(self.times[-1] + dt)
        step = StepRecord(self.times[-1], move.log_factor, move.log_linear, move.templates, None)
        self.record.steps.append(step)
        self._dt *= _GROWTH if self._growing else 1
        return move.fit

    def measure(self) -> bool:
        """Measure the energy, and say whether it is time to stop."""
        self.tomography.agreement.start_step()
        measured = self._scheme.measure_energy(self.circuit, self.tomography, self._noise)
        self.energies.append(measured[0])
        self.energy_stds.append(measured[1])
        steps = len(self.energies) - 1
        if self.energies[-1] < self.energies[self._lowest]:
            self._lowest = steps
        ended = self.times[-1] >= self._t_end - self._dt * schedule.SLACK
        advice = self._scheme.advice()
        if self._settled(ended):
            self.shortfall = self._stall()
        elif ended:
            self.shortfall = (
                f"the energy was still changing at t_end={self._t_end:g}. Raise t_end, or leave "
                "it None."
            )
        elif steps >= self._most:
            self.shortfall = f"the energy was still changing after {steps:,} steps. {advice}"
        elif self._t_end == math.inf and steps > 2 * self._lowest + _GRACE_STEPS:
            self.shortfall = f"the energy stopped falling but did not settle. {advice}"
        else:
            return False
        self.shortfall = self._escape() or self.shortfall
        return True

    def _settled(self, ended: bool) -> bool:
        """Whether ΔE ≤ tolerance·|E| + noise, where ΔE is the change over the last few steps.

        A flat energy proves nothing at first, since an excited state that is close in energy fades
        slowly. So the test waits until t·‖H − mean‖ has reached ``patience``, or for ``t_end``.
        """
        shots, steps = self.tomography.shots, len(self.energies) - 1
        noise = _SIGMAS * self.energy_stds[-1] + _ROUNDING * self._problem.operator.bound
        if self._growing:
            # A gap smaller than the noise cannot be seen however long one waits.
            window, patience = 1, min(_LONG, _SHORT * self._spread / (noise or EPSILON))
        else:
            window = max(2, steps // (_NOISY_WINDOWS if shots else _WINDOWS))
            patience = _SHORT
        if steps < window or not (ended or self.times[-1] * self._spread >= patience):
            return False
        E = self.energies[-1 - window :]
        change = E[0] - E[-1] if shots else max(E) - min(E)
        return change <= self._tolerance * self._scale() + noise

    def _stall(self) -> str | None:
        """A method can settle short of any eigenstate. One Lanczos step bounds how far short."""
        held = self.circuit.state if self._noise is None else unit(self.circuit.state - self._noise)
        operator, state = self._problem.operator, self._problem.register.field(held)
        energy = operator.energy(state)
        residual = operator.apply(state) - energy * state
        if self._sector:
            residual = self._sector.project(residual)
        if (size := length(residual)) <= _ROUNDING * operator.bound:
            return None
        half_gap = (operator.energy(residual / size) - energy) / 2
        excess = math.hypot(half_gap, size) - half_gap
        if excess <= WORRYING_ERROR * max(self._scale(), _LEAST_SCALE * self._spread):
            return None
        remedy = "Raise shots." if self.tomography.shots else self._scheme.advice()
        return f"the energy settled at least {excess:.2g} above the lowest. {remedy}"

    def _escape(self) -> str | None:
        """Whether the search has gone where exact steps from its start never could."""
        problem, shots = self._problem, self.tomography.shots
        state = problem.register.field(self.circuit.state)
        if self._sector:
            slack = self._spread * (1 / math.sqrt(shots) if shots else _LEAST_SCALE)
            escaped = problem.operator.energy(state) < self._sector.energy - slack
        else:
            overlap = abs(inner(state, unit(problem.initial)))
            escaped = not self._generic_start and overlap < NO_OVERLAP
        if not escaped:
            return None
        return (
            "errors in the steps took it out of the start's symmetry sector, so its energy is "
            "lower than the start can reach. Use StaircaseQITE(), or stop earlier with t_end; for "
            "the lowest energy of all, leave initial=None."
        )

    def _scale(self) -> float:
        """The size of the energy, without a large constant that H may hold."""
        return min(abs(self.energies[-1]), self._spread)


def _spread(operator: AxisSum) -> float:
    """A bound on how far H's eigenvalues lie from their mean."""
    total = 0.0
    for part in operator.parts.values():
        diagonal = part.diagonal()
        total += (radii(part) + abs(diagonal - diagonal.mean())).max()
    return float(total)
