"""A file that follows a run step by step, and from which the same call resumes."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from pl_qite.engine.fingerprints import Fingerprints
from pl_qite.engine.loop import Observer
from pl_qite.engine.run import Resumable, Run, Transition
from pl_qite.errors import CheckpointChanged
from pl_qite.history import file_format, npz
from pl_qite.history.npz import Segment
from pl_qite.history.record import NORM_WARNING, NormSettings, Record
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import Array

_LEAST_SPARE_BYTES = 2**20


class Checkpoint(Observer):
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
            npz.remove_drafts(self._path)
            self._signature = npz.signature(self._path)
            if self._signature:
                self._read()

    def choose(self, problem: Problem, misread: Iterable[Problem]) -> Problem:
        """The problem to go on with, which for an old file may be as its version misread it."""
        if self._stored is None:
            self._fingerprints.survey(problem)
            return problem
        record = self._stored[0]
        problem = _in_units_of(record, problem)
        if not (difference := self._fingerprints.difference(problem, record)):
            return problem
        for earlier in map(functools.partial(_in_units_of, record), misread):
            if not self._fingerprints.difference(earlier, record):
                release = "0.1.0" if self.first_version == 1 else "0.2.0"
                record.warnings["corrected"] = (
                    f"This checkpoint was begun by version {release}, which misread H or the data "
                    "(see the changelog's corrected results). It goes on with what was stored. "
                    "Delete it to solve the problem as it is written."
                )
                return earlier
        raise self._refusal(f"a different problem ({difference} differs)")

    @property
    def first_version(self) -> int:
        """The format in which the file was begun."""
        return self._fingerprints.first_version

    def follow(self, run: Run, parts: Sequence[Resumable]) -> None:
        """Bring a new run and its other parts to where the file ends, or else start the file."""
        self._run, self._parts = run, parts
        if self._stored is None:
            self.rewrite()
        else:
            (record, memory), self._stored = self._stored, None
            record.register, record.layout = run.record.register, run.record.layout
            record.steady = run.record.steady
            if record.snapshots and not record.snapshots[0].walls:  # version 1 kept none
                walls = run.problem.wall_values
                record.snapshots = [s._replace(walls=walls(s.time)) for s in record.snapshots]
            run.resume(record)
            for part in parts:
                part.restore(memory)
            self._written = self._counts()
        # Circuits are written down before they are sent, so even a killed run has counted them.
        run.reader.backend.dispatcher.accounts.append(lambda cost: self.update())

    def stepped(self, run: Run, transition: Transition) -> None:
        span, sampled = transition.span, run.dynamics.sampled
        self._fingerprints.add_step(
            transition.flow, span.start, resolve=span.resolve, sampled=sampled
        )
        self.update()

    def saved(self, run: Run) -> None:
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
                segment |= self._memory(sources)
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
            signature = npz.signature(self._path)
            if signature is None:
                self._spare_bytes = -1
            elif signature != self._signature:  # the two runs would no longer follow on
                raise CheckpointChanged(f"another run has written to the checkpoint {self._path}")
            try:
                yield
            finally:
                self._signature = npz.signature(self._path)
        self._written = self._counts()

    def _write_whole(self) -> None:
        whole = file_format.encode(self._run.record, self._norm) | self._fingerprints.plan()
        npz.write(self._path, whole | self._memory(0))
        self._spare_bytes = max(self._path.stat().st_size, _LEAST_SPARE_BYTES)
        self._one_segment = True

    def _counts(self) -> tuple[int, int, int, object]:
        record = self._run.record
        counts = len(record.steps), len(record.snapshots), len(self._fingerprints.gains)
        return *counts, (len(record.warnings), record.cost)

    def _memory(self, first_gain: int) -> Segment:
        gains = np.array(self._fingerprints.gains[first_gain:])
        memories = (part.memory() for part in self._parts)
        return functools.reduce(dict.__or__, memories, {"source_gains": gains})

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


def times_of_an_older_release(path: Path) -> Array | None:
    """The saved times that a checkpoint plans for, if version 0.2.0 or an earlier one began it."""
    if not path.is_file() or not npz.signature(path):
        return None
    with npz.reading(path) as segments:
        older = int(segments[0].get("first_version", 1)) < 3
        return segments[0].get("plan_times") if older else None


def _in_units_of(record: Record, problem: Problem) -> Problem:
    """The problem with the scales that a stored run chose for its fields."""
    ours, theirs = problem.layout.scales, record.layout.scales
    if ours is None or theirs is None or ours.shape != theirs.shape:
        return problem
    return problem.with_scales(theirs)
