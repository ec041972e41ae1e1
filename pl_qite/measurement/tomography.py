"""The measurements that methods ask for, from a device or from a perfect stand-in for one."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from pl_qite.devices.backend import Backend
from pl_qite.measurement import bases, mitigation, windows
from pl_qite.measurement.agreement import Agreement, CountsFor
from pl_qite.measurement.fit_test import Counts, check_exact, tables_of_bases, two_sided
from pl_qite.measurement.likelihood import most_likely
from pl_qite.measurement.masks import MaskPlan
from pl_qite.measurement.mitigated_reading import mitigated_reading
from pl_qite.measurement.reading import LinearEstimator, Reading, chart_for
from pl_qite.measurement.stair_check import read_by_undoing
from pl_qite.states.mps import is_train
from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array, inner, length, phase, reduced_density, unit
from pl_qite.support.pauli import PauliSum, commuting_settings
from pl_qite.templates.circuit import Circuit, after_blocks

ROUTES = ("auto", "pauli", "bases", "state")
_ONE_PASS = 1e-7  # the deviation under which a second pass of the estimator changes nothing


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
    """The tomography that asks the device. Its ``agreement`` says how well the answers fit."""

    def __init__(self, backend: Backend, route: str) -> None:
        if route == "state" and (backend.shots or backend.hardware):
            given = f"{backend.shots} shots" if backend.shots else "Hardware"
            raise ValueError(
                f"measure='state' reads a simulator's exact state, so it cannot take {given}. Use "
                "measure='auto'."
            )
        self.backend, self._route = backend, route
        self._last: tuple[Circuit, Reading, float] | None = None
        self._raw = np.empty(0)  # the last probabilities
        self._mitigate = bool(backend.hardware and backend.hardware.mitigate)
        self._mitigator, self._fidelity = None, 1.0
        self.as_sent: Callable[[Circuit], Circuit] = lambda circuit: circuit
        if backend.hardware and backend.qubits <= mitigation.MOST_QUBITS:
            mitigator = mitigation.Mitigator(backend, mitigate=self._mitigate)
            self.as_sent = mitigator.shortened
            self._mitigator = mitigator if self._mitigate else None
        self.agreement = Agreement(backend.shots, mitigated=bool(self._mitigator))

    @property
    def shots(self) -> int | None:
        return self.backend.shots

    def ideal(self) -> "IdealTomography":
        return IdealTomography(self.shots, self.as_sent)

    def read(self, circuit: Circuit) -> Array:
        return unit(self.reading(circuit).state) if self.shots else self.reading(circuit).state

    def reading(self, circuit: Circuit) -> Reading:
        # A saved time and the step that follows it share one reading.
        if self._last is None or self._last[0] is not circuit:
            exact = self._read_state if self._route == "state" else self._read_bases
            if is_train(circuit.state) or (self.backend.is_tensor and self._route != "state"):
                exact = self._read_stairs
            sent = self.as_sent(circuit)
            reading, deviation = self._read_samples(sent) if self.shots else exact(sent)
            if sent is not circuit:
                discarded = circuit.state - sent.state
                reading = replace(reading, state=reading.state + discarded, discarded=discarded)
            self._last = circuit, reading, deviation
        _, reading, deviation = self._last
        self.agreement.observe(deviation)
        if reading.deviates and (replicas := reading.replicas) is not None:
            noise = math.sqrt(np.mean([length(row) ** 2 for row in replicas]))
            self.agreement.share(noise, deviation)
        return reading

    def read_by_windows(self, circuit: Circuit) -> Array:
        if self.backend.is_tensor:
            return self.read(circuit)
        sent = self.as_sent(circuit)
        state = windows.read_stair_by_stair(
            sent, functools.partial(self._density, sent), self.shots
        )
        state = _aligned(state, sent.state)
        if self.shots and not self.agreement.unexplained:
            state = state / abs(inner(state, sent.state))  # normalising noise would shorten ψ
        return state if sent is circuit else state + circuit.state - sent.state

    def density(self, circuit: Circuit, wires: tuple[int, ...]) -> Array:
        return self._density(self.as_sent(circuit), wires)

    def expectation(
        self, circuit: Circuit, wires: tuple[int, ...], words: PauliSum
    ) -> tuple[float, float]:
        """The expectation of a Hermitian sum of words on ``wires``, and its variance."""
        settings = tuple(commuting_settings(words.words()))
        probabilities = self._probabilities(self.as_sent(circuit), settings, wires)
        table = windows.expectations(probabilities, settings)
        variance = self._over_shots(windows.variance(probabilities, settings, words))
        return float(table[words.x, words.z] @ words.coefficients.real), variance

    def expectations(self, circuit: Circuit, plan: MaskPlan) -> Array:
        return self.measure_words(circuit, plan)[0]

    def measure_words(self, circuit: Circuit, plan: MaskPlan) -> tuple[Array, float]:
        """Each word's expectation, and the variance of their weighted sum."""
        if self._route == "state":
            return plan.expected(self.read(circuit)), 0.0
        sent, wires = self.as_sent(circuit), tuple(range(circuit.qubits))
        values, variance = plan.measure(lambda some: self._probabilities(sent, some, wires))
        expected, tested = plan.expected(sent.state), np.bitwise_count(plan.words.z) <= 2
        # Words that span many wires are too many to test, and say little that the others do not.
        self._check(
            float(np.abs(values - expected).max(initial=0)) / 2,
            math.sqrt(self._over_shots(math.log(2 * values.size + 1) / 2)),
            lambda shots: {plan.settings: two_sided(values[tested], expected[tested], shots)},
        )
        return values, self._over_shots(variance)

    def _density(self, sent: Circuit, wires: tuple[int, ...], extra: Sequence[Block] = ()) -> Array:
        real = sent.state.dtype.kind == "f"
        settings = windows.settings(len(wires), real)
        table = windows.expectations(self._probabilities(sent, settings, wires, extra), settings)
        density = windows.density(table, real)
        expected = reduced_density(after_blocks(extra, sent.state), wires)

        def counts(shots: int) -> dict[Hashable, Counts]:
            read = (totals := shots * windows.times_read(settings)) > 0
            return {wires: two_sided(table[read], windows.expected(expected)[read], totals[read])}

        noise = windows.noise(len(wires), self.shots) / self._fidelity
        self._check(length(density - expected), noise, counts)
        return density

    def _probabilities(
        self,
        sent: Circuit,
        settings: tuple[str, ...],
        wires: tuple[int, ...],
        extra: Sequence[Block] = (),
    ) -> Array:
        if not self._mitigator:
            self._raw = self.backend.probabilities(sent, settings, wires, extra)
            return self._raw
        self._raw, _, self._fidelity, _ = self._mitigator.probabilities(
            sent, settings, wires, extra
        )
        return self._raw

    def _read_samples(self, sent: Circuit) -> tuple[Reading, float]:
        assert self.shots
        psi, settings = sent.state, bases.settings(sent.qubits, sent.state.dtype.kind == "f")
        if self._mitigator:
            outcomes = self._mitigator.probabilities(sent, settings, tuple(range(sent.qubits)))
            reading = mitigated_reading(psi, outcomes, self.shots)
            replicas = np.asarray(reading.replicas)
            self._check(
                deviation := length(reading.state - psi),
                length(replicas) / math.sqrt(len(replicas)),
            )
            return reading, deviation
        samples = self.backend.samples(sent, settings)
        misfit = self.agreement.test(tables_of_bases(psi, samples))
        if deviates := bool(self.agreement.unexplained):
            state, background = most_likely(psi, samples, misfit, mitigate=self._mitigate)
            estimator = LinearEstimator(chart_for(state, samples), samples, background)
        else:
            estimator = LinearEstimator(chart_for(psi, samples), samples)
            state = psi + estimator.deviation()
        return Reading(state, deviates, estimator.replicas), length(state - psi)

    def _read_bases(self, sent: Circuit) -> tuple[Reading, float]:
        settings = bases.settings(sent.qubits, sent.state.dtype.kind == "f")
        roots = np.maximum(self._probabilities(sent, settings, tuple(range(sent.qubits))), 0)
        state, deviation = bases.estimate(np.sqrt(roots, out=roots), sent.state)
        if deviation > _ONE_PASS:
            state, _ = bases.estimate(roots, sent.state, bases.NOISY_PASSES)
        self._check(deviation)
        return Reading(state), deviation

    def _read_stairs(self, sent: Circuit) -> tuple[Reading, float]:
        if (state := read_by_undoing(self.backend, sent)) is sent.state:
            return Reading(state), 0.0
        state = _aligned(state, sent.state)
        self.agreement.note(deviation := length(state - sent.state))
        return Reading(state), deviation

    def _read_state(self, circuit: Circuit) -> tuple[Reading, float]:
        state = _aligned(self.backend.state(circuit), circuit.state)
        self.agreement.note(deviation := length(state - circuit.state))
        return Reading(unit(state.real if circuit.state.dtype.kind == "f" else state)), deviation

    def _check(self, deviation: float, noise: float = 0.0, counts: CountsFor | None = None) -> None:
        if deviation > _ONE_PASS and not (self.shots or self._mitigator):
            check_exact(self._raw)
        self.agreement.judge(deviation, noise, counts)

    def _over_shots(self, variance: float) -> float:
        return max(variance, 0) / self._fidelity**2 / (self.shots or math.inf)


class IdealTomography:
    """The tomography of a perfect device, with a real one's cut-offs.

    It tells the method's error from the device's, for the error bars alone: no step that it gives
    is ever sent or saved.
    """

    def __init__(self, shots: int | None, as_sent: Callable[[Circuit], Circuit]) -> None:
        self.shots, self._as_sent = shots, as_sent

    def read(self, circuit: Circuit) -> Array:
        return circuit.state

    read_by_windows = read

    def reading(self, circuit: Circuit) -> Reading:
        return Reading(circuit.state)

    def density(self, circuit: Circuit, wires: tuple[int, ...]) -> Array:
        return reduced_density(self._as_sent(circuit).state, wires)

    def expectations(self, circuit: Circuit, plan: MaskPlan) -> Array:
        return plan.expected(self._as_sent(circuit).state)


def _aligned(state: Array, expected: Array) -> Array:
    """The state with the global phase of the known circuit, which no measurement can give."""
    return state * phase(inner(state, expected))
