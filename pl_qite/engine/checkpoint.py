"""A file that follows a run step by step, and from which the same call resumes."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from pl_qite.engine.fingerprints import Fingerprints
from pl_qite.errors import CheckpointChanged
from pl_qite.evolution.flow import Flow
from pl_qite.history import file_format, npz
from pl_qite.history.npz import Segment
from pl_qite.history.record import NORM_WARNING, NormSettings, Record
from pl_qite.measurement.tomography import DeviceTomography
from pl_qite.problem.problem import Problem

_LEAST_SPARE_BYTES = 2**20


class Resumable(Protocol):
    """A run, or a search for a ground state."""

    record: Record
    tomography: DeviceTomography

    def progress(self) -> Segment: ...

    def resume(self, record: Record, progress: Segment) -> None: ...


class Checkpoint:
    """Each step is appended, and the file is rewritten whole only as it doubles, so the cost of
    keeping it stays linear in the number of steps. Opening one changes nothing in it."""

    def __init__(self, path: Path, fingerprints: Fingerprints, norm: NormSettings) -> None:
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"checkpoint={str(path)!r} must be a file in a folder that exists.")
        npz.warn_of_suffix(path)
        self._path, self._fingerprints, self._norm = path.resolve(), fingerprints, norm
        self._spare_bytes = -1  # what may be appended before the file is rewritten
        self._stored: tuple[Record, Segment] | None = None
        self._one_segment = True
        with npz.locked(self._path):
            self._signature = npz.signature(self._path)
            if self._signature:
                self._read()

    def choose(self, problem: Problem, as_first_released: Problem | None) -> Problem:
        """The problem to go on with, which for an old file may be as version 0.1.0 read it."""
        if self._stored is None:
            self._fingerprints.survey(problem)
            return problem
        record = self._stored[0]
        if not (difference := self._fingerprints.difference(problem, record)):
            return problem
        if as_first_released and not self._fingerprints.difference(as_first_released, record):
            record.warnings["corrected"] = (
                "This checkpoint was begun by version 0.1.0, which misread H or the data (a "
                "product at a wall, or a callable that takes single numbers). It goes on with "
                "what was stored. Delete it to solve the problem as it is written."
            )
            return as_first_released
        raise self._refusal(f"a different problem ({difference} differs)")

    @property
    def begun_by_first_release(self) -> bool:
        return self._fingerprints.first_version == 1

    def follow(self, run: Resumable) -> None:
        """Bring a new run to where the file ends, or else start the file."""
        self._run = run
        if self._stored is None:
            self.rewrite()
        else:
            (record, progress), self._stored = self._stored, None
            record.register = run.record.register
            record.layout = run.record.layout
            run.resume(record, progress)
            self._written = self._counts()
        # Circuits are written down before they are sent, so even a killed run has counted them.
        run.tomography.backend.dispatcher.accounts.append(lambda cost: self.update())

    def check_unchanged(self) -> None:
        """Stop if another run has written to the file, since the two would no longer follow on."""
        if (signature := npz.signature(self._path)) is None:
            self._spare_bytes = -1
        elif signature != self._signature:
            raise CheckpointChanged(f"another run has written to the checkpoint {self._path}")

    def add_step(self, flow: Flow, time: float, *, resolve: bool, sampled: Iterable[float]) -> None:
        """Add the step that began at ``time``, and that looked at a varying H at ``sampled``."""
        self._fingerprints.add_step(flow, time, resolve=resolve, sampled=sampled)
        self.update()

    def update(self) -> None:
        """Add what the run has done since the last call."""
        if self._written == self._counts():
            return
        with self._writing():
            if self._spare_bytes < 0:
                self._write_whole()
                return
            steps, snapshots, sources, _ = self._written
            segment = file_format.encode_since(self._run.record, steps, snapshots)
            # Until this append is whole, the next update has to start the file afresh.
            spare, self._spare_bytes, self._one_segment = self._spare_bytes, -1, False
            if (steps, sources) != self._counts()[::2]:
                segment |= self._progress(sources)
            self._spare_bytes = spare - npz.append(self._path, segment)

    def finish(self) -> None:
        """Leave the file as one plain .npz."""
        if not self._one_segment or self._written != self._counts():
            self.rewrite()

    def rewrite(self) -> None:
        with self._writing():
            self._write_whole()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with npz.locked(self._path):
            self.check_unchanged()
            try:
                yield
            finally:
                self._signature = npz.signature(self._path)
        self._written = self._counts()

    def _write_whole(self) -> None:
        whole = file_format.encode(self._run.record, self._norm) | self._fingerprints.plan()
        npz.write(self._path, whole | self._progress(0))
        self._spare_bytes = max(self._path.stat().st_size, _LEAST_SPARE_BYTES)
        self._one_segment = True

    def _counts(self) -> tuple[int, int, int, object]:
        record = self._run.record
        counts = len(record.steps), len(record.snapshots), len(self._fingerprints.gains)
        return *counts, (len(record.warnings), record.cost)

    def _progress(self, first_gain: int) -> Segment:
        gains = np.array(self._fingerprints.gains[first_gain:])
        return self._run.progress() | {"source_gains": gains}

    def _read(self) -> None:
        with npz.reading(self._path) as segments:
            record, norm = file_format.decode(segments)
            chain, self._one_segment = file_format.following_on(segments), len(segments) == 1
            if resumable := "plan_method" in chain[0]:
                self._fingerprints.read(chain)
        if not resumable:
            raise self._refusal("a saved solution")
        if norm[:2] != self._norm[:2]:
            record.warnings.pop(NORM_WARNING, None)
            self._one_segment = False
        self._stored = record, {name: array for part in chain for name, array in part.items()}

    def _refusal(self, held: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} holds {held}, and was left as it is. Give another "
            "path, or delete it to start again."
        )
