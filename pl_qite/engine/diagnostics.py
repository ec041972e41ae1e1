"""When a run issues an ``AccuracyWarning``, and what it advises."""

from collections.abc import Iterable

import numpy as np

from pl_qite.engine.error_bars import WORRYING_ERROR, error_message, relative_error
from pl_qite.engine.run import Run
from pl_qite.errors import warn
from pl_qite.history.record import Snapshot
from pl_qite.measurement.tomography import deviation_message
from pl_qite.support.arrays import Array, length

_WORRYING_NOISE = 0.1  # of the field; a few percent is what anyone who samples expects


class Diagnostics:
    """Watches one run, and warns once for each cause.

    Args:
        run: the run.
        inexact_norm: the name of its norm strategy, unless that is the exact one.
    """

    def __init__(self, run: Run, inexact_norm: str | None) -> None:
        self._run, self._inexact_norm = run, inexact_norm
        self._raised: set[str] = set()

    def check_device(self) -> None:
        if deviation := self._run.tomography.unexplained:
            self._warn("deviation", deviation_message(deviation))

    def check_snapshots(self, snapshots: Iterable[Snapshot]) -> None:
        """For saved times as they come. Other norms' errors show only in a whole solution."""
        for snapshot in snapshots:
            if not self._inexact_norm:
                self._check_error(snapshot, relative_error(snapshot.error))
            self._check_noise(snapshot)

    def check_solution(self, errors: Array, norms: Array) -> None:
        """For the error estimate and the norm at every saved time."""
        snapshots = self._run.record.snapshots
        for place in np.argsort(-errors, kind="stable"):
            self._check_error(snapshots[place], errors[place])
            self._check_noise(snapshots[place])
        if not np.isfinite(norms).all():
            self._warn(
                "overflow",
                "The field grows past the largest float. Shorten t_end, or check the sign of H: "
                "the convention is df/dt = -H f + source.",
            )

    def _check_error(self, snapshot: Snapshot, error: float) -> None:
        if error <= WORRYING_ERROR:
            return
        if relative_error(snapshot.error) <= WORRYING_ERROR:
            advice = f"The cause is {self._inexact_norm}: lower dt, or use StepNorm(), the default."
        elif snapshot.error.rounding > WORRYING_ERROR:
            advice = (
                "Rounding errors in slow modes have outgrown a field that has no part in them. "
                "Shorten t_end."
            )
        else:
            advice = self._run.scheme.advice()
        self._warn("error", f"{error_message(error, snapshot.time)} {advice}")

    def _check_noise(self, snapshot: Snapshot) -> None:
        if snapshot.std is None or snapshot.state is None:
            return
        noise = length(snapshot.std)
        size = length(self._run.problem.register.field(snapshot.state))
        if noise > _WORRYING_NOISE * size:
            self._warn(
                "noise",
                f"Shot noise is {noise / max(size, 1e-3):.0%} of the field at t = "
                f"{snapshot.time:.4g}. Raise shots (it falls as 1/√shots), or use fewer qubits.",
            )

    def _warn(self, cause: str, message: str) -> None:
        if cause not in self._raised:
            self._raised.add(cause)
            warn(message)
