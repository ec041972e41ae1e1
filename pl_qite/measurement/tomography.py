"""The measurements that methods ask for, and the check that they fit the circuit that was sent."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pl_qite.measurement import bases, windows
from pl_qite.measurement.backend import Backend
from pl_qite.measurement.fit_test import FitTest, tables_of_bases, two_sided
from pl_qite.measurement.likelihood import most_likely
from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.reading import LinearEstimator, Reading, chart_for
from pl_qite.states.staircase import Block, Staircase
from pl_qite.support.arrays import (
    EPSILON,
    Array,
    inner,
    length,
    phase,
    reduced_density,
    split,
    unit,
)
from pl_qite.support.pauli import PauliSum, commuting_settings
from pl_qite.synthesis.isometries import complete
from pl_qite.templates.circuit import Circuit, after_blocks

ROUTES = ("auto", "pauli", "bases", "state")
_ONE_PASS = 1e-7  # the deviation under which a second pass of the estimator changes nothing
_HARMLESS_DEVIATION = 1e-3  # a tenth of the error at which a run warns
_FAINTEST = 1e-12  # the smallest eigenvalue of ρ that double precision can point to


class Tomography(Protocol):
    """Where a method gets its numbers."""

    @property
    def shots(self) -> int | None: ...

    def read(self, circuit: Circuit) -> Array:
        """The whole state, from the bases or from a simulator's state vector."""

    def reading(self, circuit: Circuit) -> Reading:
        """The same before it is normalised, which under shots would bias it."""

    def read_by_windows(self, circuit: Circuit) -> Array:
        """The whole state, from the Pauli words on one window at a time."""

    def density(self, circuit: Circuit, wires: tuple[int, ...]) -> Array:
        """The density matrix of some wires, from their Pauli words."""

    def expectations(self, circuit: Circuit, plan: MaskPlan) -> Array:
        """The expectation of each of some Pauli words."""


class DeviceTomography:
    """The tomography that asks the device.

    Attributes:
        deviation: the largest distance of measurements from their circuit since it was reset.
        noise_share: the least share of a deviation since then that shot noise accounts for.
        unexplained: the largest deviation so far that shot noise does not account for, or zero.
    """

    def __init__(self, backend: Backend, route: str) -> None:
        if route == "state" and backend.shots:
            raise ValueError(
                f"measure='state' reads a simulator's exact state, so it cannot take "
                f"{backend.shots} shots. Use measure='auto', or remove the shots."
            )
        self.backend = backend
        self.deviation = self.unexplained = 0.0
        self._route, self.noise_share = route, 1.0
        self._fit = FitTest()
        self._last: tuple[Circuit, Reading, float] | None = None

    @property
    def shots(self) -> int | None:
        return self.backend.shots

    def reset(self) -> None:
        """Start on a new step."""
        self.deviation, self.noise_share = 0.0, 1.0

    def read(self, circuit: Circuit) -> Array:
        return unit(self.reading(circuit).state) if self.shots else self.reading(circuit).state

    def reading(self, circuit: Circuit) -> Reading:
        # A saved time and the step that follows it share one reading.
        if self._last is None or self._last[0] is not circuit:
            exact = self._read_state if self._route == "state" else self._read_bases
            self._last = circuit, *(self._read_samples if self.shots else exact)(circuit)
        _, reading, deviation = self._last
        self.deviation = max(self.deviation, deviation)
        if reading.deviates and (replicas := reading.replicas) is not None:
            self._share(length(replicas) / math.sqrt(len(replicas)), deviation)
        return reading

    def read_by_windows(self, circuit: Circuit) -> Array:
        """The whole state, one stair at a time from the first wire on.

        A stair's isometry V spans the leading eigenvectors of its window's density matrix ρ.
        Applying V† frees the window's first wire, and leaves the next stair to be measured.
        """
        staircase, psi = circuit.merged.staircase, circuit.state
        stair_wires = (wires for _, wires in reversed(staircase.blocks()))
        isometries: list[Array] = []
        undoing: list[Block] = []
        for V in staircase.arrays:
            if V.size:
                wires, rank = next(stair_wires), V.shape[1]
                rho = self.density(circuit, wires, undoing)
                floor = max(_FAINTEST, windows.noise(len(wires), self.shots))
                V = _leading_eigenvectors(rho, split(psi, wires), rank, floor)
                undoing.append((complete(V).conj().T, wires))
                psi = after_blocks(undoing[-1:], psi)
            isometries.append(V)
        state = _aligned(Staircase(*isometries).vector(), circuit.state)
        if self.shots and not self.unexplained:
            return state / abs(inner(state, circuit.state))  # normalising noise would shorten ψ
        return state

    def density(
        self, circuit: Circuit, wires: tuple[int, ...], extra: Sequence[Block] = ()
    ) -> Array:
        real = circuit.state.dtype.kind == "f"
        settings = windows.settings(len(wires), real)
        probabilities = self.backend.probabilities(circuit, settings, wires, extra)
        table = windows.expectations(probabilities, settings)
        density = windows.density(table, real)
        expected = reduced_density(after_blocks(extra, circuit.state), wires)
        misfit = deviation = length(density - expected)
        if self.shots:
            read = (counts := self.shots * windows.times_read(settings)) > 0
            words = two_sided(table[read], windows.expected(expected)[read], counts[read])
            misfit = self._fit.misfit({(wires, real): words})
        self._note(misfit)
        self.deviation = max(self.deviation, deviation)
        if self.shots and self.unexplained:
            self._share(windows.noise(len(wires), self.shots), deviation)
        return density

    def expectation(
        self, circuit: Circuit, wires: tuple[int, ...], words: PauliSum
    ) -> tuple[float, float]:
        """The expectation of a Hermitian sum of words on ``wires``, and its variance."""
        settings = tuple(commuting_settings(words.words()))
        probabilities = self.backend.probabilities(circuit, settings, wires)
        table = windows.expectations(probabilities, settings)
        variance = windows.variance(probabilities, settings, words) / (self.shots or math.inf)
        return float(table[words.x, words.z] @ words.coefficients.real), variance

    def expectations(self, circuit: Circuit, plan: MaskPlan) -> Array:
        return self.measure_words(circuit, plan)[0]

    def measure_words(self, circuit: Circuit, plan: MaskPlan) -> tuple[Array, float]:
        """Each word's expectation, and the variance of their weighted sum."""
        if self._route == "state":
            return plan.expected(self.read(circuit)), 0.0
        wires = tuple(range(circuit.qubits))
        values, variance = plan.measure(
            lambda some: self.backend.probabilities(circuit, some, wires)
        )
        expected = plan.expected(circuit.state)
        misfit = deviation = float(np.abs(values - expected).max(initial=0)) / 2
        if self.shots:
            # Words that span many wires are too many to test, and say little that these do not.
            tested = np.bitwise_count(plan.words.z) <= 2
            words = two_sided(values[tested], expected[tested], self.shots)
            misfit = self._fit.misfit({plan.settings: words})
        self._note(misfit)
        self.deviation = max(self.deviation, deviation)
        if self.shots and self.unexplained:
            self._share(math.sqrt(math.log(2 * values.size) / (2 * self.shots)), deviation)
        return values, variance / (self.shots or math.inf)

    def _read_samples(self, circuit: Circuit) -> tuple[Reading, float]:
        psi = circuit.state
        samples = self.backend.samples(
            circuit, bases.settings(circuit.qubits, psi.dtype.kind == "f")
        )
        self._note(misfit := self._fit.misfit(tables_of_bases(psi, samples)))
        if self.unexplained:
            state, background = most_likely(psi, samples, misfit)
            estimator = LinearEstimator(chart_for(state, samples), samples, background)
        else:
            estimator = LinearEstimator(chart_for(psi, samples), samples)
            state = psi + estimator.deviation()
        return Reading(state, bool(self.unexplained), estimator.replicas), length(state - psi)

    def _read_bases(self, circuit: Circuit) -> tuple[Reading, float]:
        settings = bases.settings(circuit.qubits, circuit.state.dtype.kind == "f")
        roots = self.backend.probabilities(circuit, settings, tuple(range(circuit.qubits)))
        np.sqrt(roots, out=roots)
        state, deviation = bases.estimate(roots, circuit.state)
        if deviation > _ONE_PASS:
            state, _ = bases.estimate(roots, circuit.state, bases.NOISY_PASSES)
        self._note(deviation)
        return Reading(state), deviation

    def _read_state(self, circuit: Circuit) -> tuple[Reading, float]:
        state = _aligned(self.backend.state(circuit), circuit.state)
        self._note(deviation := length(state - circuit.state))
        return Reading(unit(state.real if circuit.state.dtype.kind == "f" else state)), deviation

    def _note(self, misfit: float) -> None:
        if misfit > _HARMLESS_DEVIATION:
            self.unexplained = max(self.unexplained, misfit)

    def _share(self, noise: float, deviation: float) -> None:
        self.noise_share = min(self.noise_share, noise / max(deviation, noise, EPSILON))


class IdealTomography:
    """The tomography of a perfect device, with a real one's cut-offs.

    It tells the method's error from the device's, for the error bars alone: no step that it gives
    is ever sent or saved.
    """

    def __init__(self, shots: int | None) -> None:
        self.shots = shots

    def read(self, circuit: Circuit) -> Array:
        return circuit.state

    read_by_windows = read

    def reading(self, circuit: Circuit) -> Reading:
        return Reading(circuit.state)

    def density(self, circuit: Circuit, wires: tuple[int, ...]) -> Array:
        return reduced_density(circuit.state, wires)

    def expectations(self, circuit: Circuit, plan: MaskPlan) -> Array:
        return plan.expected(circuit.state)


def deviation_message(deviation: float) -> str:
    """The warning for a tomography's ``unexplained`` deviation."""
    return (
        f"The measurements do not fit the circuit that was sent: they are {deviation:.2g} from it "
        "in amplitude, more than shot noise explains. The device is noisy or faulty, which "
        "error_estimate and std do not cover. Use shorter circuits (fewer qubits, or "
        "StaircaseQITE(domain=2)), error mitigation, or another device."
    )


def _leading_eigenvectors(rho: Array, expected: Array, rank: int, floor: float) -> Array:
    """ρ's leading eigenvectors. Those too faint to measure stay where the known circuit has them.

    With ``expected`` = U·diag(s)·W†, they are the eigenvectors of ρ + U·diag(floor − s²)₊·U†.
    """
    U, s, _ = np.linalg.svd(expected, full_matrices=False)
    lift = np.maximum(floor - s[:rank] ** 2, 0)
    lifted = rho + (U[:, :rank] * lift) @ U[:, :rank].conj().T
    return np.linalg.eigh(lifted)[1][:, : -rank - 1 : -1]


def _aligned(state: Array, expected: Array) -> Array:
    """The state with the global phase of the known circuit, which no measurement can give."""
    return state * phase(inner(state, expected))
