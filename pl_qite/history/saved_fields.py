"""What can be read off a record's saved times, once their norms are known."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pl_qite.history.record import Record
from pl_qite.pde.interpolation import Rule, Weights, train_sums, wall_terms
from pl_qite.pde.layout import energy_of
from pl_qite.states.mps import MatrixProductState, State, is_train, picked
from pl_qite.support.arrays import Array, rescale


class SavedFields:
    """Each result has time as its first axis, and is in the user's units."""

    def __init__(self, record: Record, log_norms: Array) -> None:
        self._record, self._layout, self._log_norms = record, record.layout, log_norms

    def energies(self) -> tuple[Array, Array]:
        """Each energy, and one sigma of its shot noise, which a version 1 file did not keep."""
        record, rows = self._record, []
        for snapshot, log_norm in zip(record.snapshots, self._log_norms, strict=True):
            if snapshot.energy:
                rows.append(snapshot.energy)
                continue
            field = record.field(snapshot)
            if self._layout.baseline:
                field = rescale(field, log_norm) + self._layout.offset
            energy = energy_of(record.weighted_operator, self._layout, field)
            rows.append((energy, 0.0 if snapshot.std is None else np.nan))
        energies, stds = np.reshape(rows, (-1, 2)).T
        return energies, stds

    def std(self) -> Array:
        stds = np.zeros((len(self._log_norms), self._record.register.size))
        for row, snapshot in zip(stds, self._record.snapshots, strict=True):
            if snapshot.std is not None:
                row[:] = _deviations(snapshot.std)
        return self._layout.in_user_units(rescale(stds, self._log_norms), offset=False)

    def with_walls(self, sums: Array, rules: Sequence[Rule]) -> Array:
        """Sums over the samples, with what the walls' values add to them."""
        rows, sides = [], 2 * len(rules)
        for row, snapshot in zip(sums, self._record.snapshots, strict=True):
            walls = wall_terms(rules, snapshot.walls[:sides])
            if self._layout.second_order:
                rows.append([row[0] + walls, row[1] + wall_terms(rules, snapshot.walls[sides:])])
            else:
                rows.append(row + walls)
        return np.reshape(rows, sums.shape)

    @cached_property
    def trains(self) -> list[State]:
        """The field at each time as a matrix product state; none if the run was on arrays."""
        record = self._record
        pairs = zip(
            record.snapshots if record.register.train else (), self._log_norms, strict=False
        )
        return [rescale(record.field(s), size) + self._layout.baseline for s, size in pairs]

    def train_sums(self, weights: Sequence[Weights]) -> Array:
        return np.array([train_sums(train, weights)[:, 0] for train in self._by_axes()])

    def train_noise(self, weights: Sequence[Weights]) -> Array:
        return np.array([np.linalg.norm(train_sums(n, weights), axis=1) for n in self._noise()])

    def samples(self, places: Sequence[Array]) -> tuple[Array, Array]:
        """The trains' values and std, at some places along each axis."""
        values = [picked(train, places).vector() for train in self._by_axes()]
        return np.array(values), np.array([_deviations(picked(n, places)) for n in self._noise()])

    def _by_axes(self) -> Iterator[State]:
        return (train.by_axes(self._layout.shape) for train in self.trains)

    def _noise(self) -> Iterator[State]:
        """The replicas of each train's noise, which its last core tells apart."""
        for snapshot, log_norm in zip(self._record.snapshots, self._log_norms, strict=True):
            noise: State = snapshot.std
            if noise is None:
                yield MatrixProductState.product([*map(np.zeros, self._layout.shape), np.zeros(1)])
            else:
                yield rescale(noise.by_axes(self._layout.shape), log_norm)


def _deviations(noise: State) -> Array:
    """One sigma of each sample; from a train, by way of its replicas."""
    if not is_train(noise):
        return noise
    return np.linalg.norm(noise.vector().reshape(-1, noise.shape[-1]), axis=1)
