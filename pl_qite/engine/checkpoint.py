"""A file that follows a run step by step, and from which the same call resumes."""

import dataclasses
import json
from pathlib import Path

import numpy as np

from pl_qite.engine.error_bars import ErrorBars
from pl_qite.engine.run import Run
from pl_qite.evolution.source import survey_times
from pl_qite.history import file_format, npz
from pl_qite.history.npz import Segment
from pl_qite.history.record import NormSettings, Record
from pl_qite.methods.base import Method
from pl_qite.support.arrays import Array, length

_SAME = 1e-11  # another machine may sample the same callable differently in the last digits


class Checkpoint:
    """Each step is appended, and the file is rewritten whole only as it doubles, so the cost of
    keeping it stays linear in the number of steps."""

    def __init__(
        self,
        path: Path,
        run: Run,
        norm: NormSettings,
        method: Method,
        times: Array | None,
        dt: float | None,
    ) -> None:
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"checkpoint={str(path)!r} must be a file in a folder that exists.")
        self._path, self._run, self._norm = path.resolve(), run, norm
        self._spare_bytes = 0  # what may be appended before the file is rewritten
        self._plan = {
            "plan_method": np.array(json.dumps(_settings(method), default=repr)),
            "plan_times": np.empty(0) if times is None else times,
            "plan_dt": np.array([dt or 0.0]),
        }
        moments = survey_times(np.zeros(1) if times is None else times)
        self._checksums = [self._checksum(time) for time in moments] if run.problem.source else []
        if path.exists() and path.stat().st_size:
            self._resume()
        self.rewrite()

    def update(self) -> None:
        """Add what the run has done since the last call."""
        record = self._run.record
        if self._run.problem.source and not self._plan["plan_times"].size:
            self._checksums.append(self._checksum(record.time))  # no times were known to survey
        if self._spare_bytes < 0:
            self.rewrite()
        else:
            steps, snapshots, checksums = self._written
            segment = file_format.encode_since(record, steps, snapshots) | self._progress(checksums)
            # Until this append is whole, the next update has to start the file afresh.
            spare, self._spare_bytes = self._spare_bytes, -1
            spare -= npz.append(self._path, segment)
            self._mark()
            self._spare_bytes = spare

    def rewrite(self) -> None:
        """Write the run as one segment."""
        whole = file_format.encode(self._run.record, self._norm) | self._plan | self._progress(0)
        npz.write(self._path, whole)
        self._spare_bytes = max(self._path.stat().st_size, 2**20)
        self._mark()

    def _mark(self) -> None:
        record = self._run.record
        self._written = len(record.steps), len(record.snapshots), len(self._checksums)

    def _progress(self, first_checksum: int) -> Segment:
        errors = self._run.error_bars
        return {
            "method_errors": errors.method,
            "noise_errors": np.empty(0) if errors.noise is None else errors.noise,
            "log_constant": np.array(self._run.log_constant),
            "source_sketches": np.array(self._checksums[first_checksum:]),
        }

    def _checksum(self, time: float) -> Array:
        """The time, and a few numbers that any change to the source at that time would alter."""
        assert self._run.problem.source
        source = self._run.problem.source.at(time)
        chirp = np.exp(1j * np.sqrt(2) * np.arange(1, source.size + 1) ** 1.5)
        return np.array([time, length(source), source @ chirp.real, source @ chirp.imag], complex)

    def _resume(self) -> None:
        with npz.reading(self._path) as segments:
            record, _ = file_format.decode(segments)
            first, last = segments[0], segments[-1]
            resumable = "plan_method" in first
            if resumable:
                checksums = [row for segment in segments for row in segment["source_sketches"]]
                noise = last["noise_errors"]
                errors = ErrorBars(last["method_errors"], noise if noise.size else None)
                plan, log_constant = {n: first[n] for n in self._plan}, float(last["log_constant"])
        if not resumable:
            raise self._refusal("a saved solution")
        if difference := self._difference(record, plan, checksums):
            raise self._refusal(f"a different problem ({difference} differs)")
        self._checksums = checksums
        record.register = self._run.record.register
        record.coordinates = self._run.record.coordinates
        self._run.resume(record, errors, log_constant)

    def _refusal(self, held: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} holds {held}, and was left as it is. Give another "
            "path, or delete it to start again."
        )

    def _difference(self, record: Record, plan: Segment, checksums: list[Array]) -> str | None:
        """The first argument in which the file's run and this one differ."""
        ours = self._run.record
        layouts = [(r.register.shape, r.register.encodings) for r in (ours, record)]
        if layouts[0] != layouts[1]:
            return "the grid"
        matrices = ours.operator.matrix(), record.operator.matrix()
        if abs(matrices[0] - matrices[1]).max() > _SAME * abs(matrices[0]).max():
            return "H"
        if not _same(ours.initial, record.initial):
            return "initial"
        if json.loads(str(plan["plan_method"])) != json.loads(str(self._plan["plan_method"])):
            return "method"
        for name, argument in (("plan_times", "t_end or times"), ("plan_dt", "dt")):
            if not _same(plan[name], self._plan[name]):
                return argument
        if ours.register.sourced == record.register.sourced:
            resampled = [self._checksum(float(row[0].real))[1:] for row in checksums]
            if _same(np.array(resampled), np.array([row[1:] for row in checksums])):
                return None
        return "the source or a wall value"


def _settings(method: Method) -> dict[str, object]:
    fields = dataclasses.asdict(method) if dataclasses.is_dataclass(method) else vars(method)
    return {"name": type(method).__name__, **fields}


def _same(ours: Array, theirs: Array) -> bool:
    return ours.shape == theirs.shape and length(ours - theirs) <= _SAME * length(ours)
