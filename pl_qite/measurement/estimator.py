"""A state from sampled outcomes, with no bias, and in only the directions that matter.

Let ψ be the state that the circuit should hold, a its amplitude for an outcome, and p the outcome's
frequency in one of the M bases. The likelihood's gradient gives the device's deviation from ψ:

    δ = P·Σ ket·(p − |a|²)·a/(|a|² + ε) / 2M,    ε = 2⁻ⁿ/shots.

P projects on the tangent space of matrix product states at ψ, and off ψ itself. δ is linear in the
frequencies, so on a perfect device it averages to zero. The term in |a|² lies along ψ but for ε, so
a large register needs only the outcomes that were seen.

The factor 1/2M is right for a direction that every basis sees. A rotation of one wire may be seen
by a single basis, so those directions are then solved for by their normal equations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_qite.measurement.samples import Neighbourhood, Samples
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array

_FAINT = 0.15  # of one basis's information; a rotation that is seen less would add only noise
_NO_TURN = 1e-3  # of a state: a rotation that changes it less than this is only a phase
_REPLICA_VALUES, _FEWEST_REPLICAS, _MOST_REPLICAS = 2**24, 8, 32
_REAL_TURNS = np.array([[[0.0, -1], [1, 0]]])  # −iY
_ALL_TURNS = np.array([_REAL_TURNS[0], [[0, -1j], [-1j, 0]], [[-1j, 0], [0, 1j]]])

Noise = Callable[[int], Array]  # so many draws of the noise in each frequency


@dataclass(frozen=True, eq=False)
class Reading:
    """A state as it was measured. Under shots it is unbiased, and so not quite of length one."""

    state: State
    deviation: float = 0.0  # how far it is from the state that the circuit should hold
    deviates: bool = False  # whether the device is known to differ from its circuit
    resample: Callable[[], Array] | None = None
    discarded: State | None = None  # the part of the circuit's state that a shorter one left out

    @property
    def seen(self) -> State:
        """The state that the device held, which lacks what a shorter circuit left out."""
        return self.state if self.discarded is None else self.state - self.discarded

    @cached_property
    def replicas(self) -> Array | None:
        """Rows that are distributed like the reading's shot noise; ``None`` without shots."""
        return None if self.resample is None else self.resample()


def independent_noise(variances: Array) -> Noise:
    """The multiplier bootstrap: each frequency's sigma, with a random sign."""

    def draws(count: int) -> Array:
        bits = np.random.default_rng(variances.size).integers(
            0, 2, (count, variances.size), np.int8
        )
        return (bits * 2 - 1) * np.sqrt(variances)

    return draws


def one_wire_turns(near: Neighbourhood, samples: Samples) -> Array:
    """The coordinates of −iσ·ψ for each wire, and each σ whose rotation the bases can show."""
    return near.tangent.one_wire_changes(_REAL_TURNS if samples.real else _ALL_TURNS)


class LinearEstimator:
    """δ as a linear function of the frequencies."""

    def __init__(self, near: Neighbourhood, samples: Samples, background: float = 0.0) -> None:
        self._near, self._samples, a = near, samples, near.centre
        self._gain = a / (abs(a) ** 2 + (background + 1 / samples.shots) / 2.0**samples.qubits)
        # A rotation may be mostly a global phase. It is judged by the rest, at full length.
        turns = self._off_psi(one_wire_turns(near, samples))
        self._turns = turns / np.maximum(np.linalg.norm(turns, axis=1, keepdims=True), _NO_TURN)
        self._scores = self._score(self._turns)
        # A sum over all outcomes, weighted by |a|², is estimated from those seen if it has to be.
        self._weighted = self._scores * (abs(a) ** 2 if samples.complete else samples.frequencies)
        information, axes = np.linalg.eigh(self._weighted @ self._scores.T)
        self._inverse = axes * (information / (information**2 + _FAINT**2)) @ axes.T

    def deviation(self) -> State:
        expected = abs(self._near.centre) ** 2 if self._samples.complete else 0.0
        coordinates = self._coordinates(self._samples.frequencies[None] - expected)
        return self._near.changes(coordinates)[0]

    def replicas(self, noise: Noise | None = None) -> Array:
        """δ for other draws of the noise in the frequencies, which by default are plain counts."""
        samples = self._samples
        noise = noise or independent_noise(samples.frequencies / samples.shots)
        count = min(max(_REPLICA_VALUES // self._near.psi.size, _FEWEST_REPLICAS), _MOST_REPLICAS)
        return self._near.changes(self._coordinates(noise(count).reshape(count, -1)))

    def _coordinates(self, p: Array) -> Array:
        c = self._off_psi(self._near.adjoint(p * self._gain) / (2 * self._samples.bases))
        unexplained = self._scores @ p.T / 2 - self._weighted @ self._score(c).T
        return self._off_psi(c + unexplained.T @ self._inverse @ self._turns)

    def _score(self, coordinates: Array) -> Array:
        """Half the change in each outcome's log-probability, along each row."""
        return (self._near.amplitudes(coordinates) * self._gain.conj()).real

    def _off_psi(self, c: Array) -> Array:
        own = self._near.own
        return c - np.outer(c @ own.conj(), own / np.vdot(own, own))
