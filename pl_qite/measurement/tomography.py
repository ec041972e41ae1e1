"""The measurements that methods ask for, and the check that they fit the circuit that was sent."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pl_qite.measurement import bases, windows
from pl_qite.measurement.backend import Backend
from pl_qite.states.staircase import Block, Staircase
from pl_qite.support.arrays import Array, inner, length, phase, reduced_density, split, unit
from pl_qite.support.pauli import PauliSum, commuting_settings
from pl_qite.synthesis.isometries import complete
from pl_qite.templates.circuit import Circuit, after_blocks

ROUTES = ("auto", "pauli", "bases", "state")
_ONE_PASS = 1e-7  # the misfit under which a second pass of the estimator changes nothing
_FORGIVEN = 1e-3  # a misfit that is not worth a warning
_FAINTEST = 1e-12  # the smallest eigenvalue of ρ that double precision can point to


class Gauge(Protocol):
    """Where a method gets its numbers."""

    @property
    def shots(self) -> int | None: ...

    def read(self, circuit: Circuit) -> Array:
        """The whole state, from the bases or from a simulator's state vector."""

    def peel(self, circuit: Circuit) -> Array:
        """The whole state, from the Pauli words on one window at a time."""

    def density(self, circuit: Circuit, wires: tuple[int, ...]) -> Array:
        """The density matrix of some wires, from their Pauli words."""


class Meter:
    """The gauge that asks the device.

    Attributes:
        misfit: the largest distance between the measurements and their circuit since it was reset.
        unexplained: the largest misfit so far that shot noise does not account for, or zero.
    """

    def __init__(self, backend: Backend, route: str) -> None:
        if route == "state" and backend.shots:
            raise ValueError(
                f"measure='state' reads a simulator's exact state, so it cannot take "
                f"{backend.shots} shots. Use measure='auto', or remove the shots."
            )
        self.backend = backend
        self.misfit = self.unexplained = 0.0
        self._route = route
        self._last: tuple[Circuit, Array, float] | None = None

    @property
    def shots(self) -> int | None:
        return self.backend.shots

    def read(self, circuit: Circuit) -> Array:
        # A saved time and the step that follows it share one reading.
        if self._last is None or self._last[0] is not circuit:
            reader = self._read_state if self._route == "state" else self._read_bases
            self._last = circuit, *reader(circuit)
        self._note(self._last[2], 2.5 * bases.noise(circuit.state.size, self.shots))
        return self._last[1]

    def peel(self, circuit: Circuit) -> Array:
        isometries: list[Array] = []
        undoing: list[Block] = []
        expected = circuit.state
        staircase = circuit.merged.staircase
        blocks = reversed(staircase.blocks())
        for isometry in staircase.arrays:
            if isometry.size:
                wires, rank = next(blocks)[1], isometry.shape[1]
                density = self.density(circuit, wires, undoing)
                floor = max(_FAINTEST, windows.noise(len(wires), self.shots))
                # Directions too faint to measure stay where the known circuit has them.
                known, sizes, _ = np.linalg.svd(split(expected, wires), full_matrices=False)
                lift = np.maximum(floor - sizes[:rank] ** 2, 0)
                density = density + (known[:, :rank] * lift) @ known[:, :rank].conj().T
                isometry = np.linalg.eigh(density)[1][:, : -rank - 1 : -1]
                undoing.append((complete(isometry).conj().T, wires))
                expected = after_blocks(undoing[-1:], expected)
            isometries.append(isometry)
        return _aligned(Staircase(*isometries).vector(), circuit.state)

    def density(
        self, circuit: Circuit, wires: tuple[int, ...], extra: Sequence[Block] = ()
    ) -> Array:
        real = circuit.state.dtype.kind == "f"
        settings = windows.settings(len(wires), real)
        probabilities = self.backend.probabilities(circuit, settings, wires, extra)
        density = windows.density(windows.expectations(probabilities, settings), real)
        expected = reduced_density(after_blocks(extra, circuit.state), wires)
        self._note(length(density - expected), 5 * windows.noise(len(wires), self.shots))
        return density

    def expectation(self, circuit: Circuit, wires: tuple[int, ...], words: PauliSum) -> float:
        """The expectation of a Hermitian sum of words on ``wires``."""
        settings = tuple(commuting_settings(words.words()))
        table = windows.expectations(self.backend.probabilities(circuit, settings, wires), settings)
        return float(table[words.x, words.z] @ words.coefficients.real)

    def _read_bases(self, circuit: Circuit) -> tuple[Array, float]:
        settings = bases.settings(circuit.qubits, circuit.state.dtype.kind == "f")
        roots = self.backend.probabilities(circuit, settings, tuple(range(circuit.qubits)))
        np.sqrt(roots, out=roots)
        state, misfit = bases.estimate(roots, circuit.state)
        if misfit > _ONE_PASS:
            state, _ = bases.estimate(roots, circuit.state, bases.NOISY_PASSES)
        return state, misfit

    def _read_state(self, circuit: Circuit) -> tuple[Array, float]:
        state = _aligned(self.backend.state(circuit), circuit.state)
        misfit = length(state - circuit.state)
        return unit(state.real if circuit.state.dtype.kind == "f" else state), misfit

    def _note(self, misfit: float, noise: float) -> None:
        self.misfit = max(self.misfit, misfit)
        if misfit > _FORGIVEN + noise:
            self.unexplained = max(self.unexplained, misfit)


class Rehearsal:
    """The gauge of a perfect device, with a real one's cut-offs.

    It tells the method's error from the device's, for the error bars alone: no step that it gives
    is ever sent or saved.
    """

    def __init__(self, shots: int | None) -> None:
        self.shots = shots

    def read(self, circuit: Circuit) -> Array:
        return circuit.state

    peel = read

    def density(self, circuit: Circuit, wires: tuple[int, ...]) -> Array:
        return reduced_density(circuit.state, wires)


def misfit_message(misfit: float) -> str:
    """The warning for a meter's ``unexplained`` misfit."""
    return (
        f"The measurements do not fit the circuit that was sent: they are {misfit:.2g} from it in "
        "amplitude, more than shot noise explains. The device is noisy or faulty, which "
        "error_estimate and std do not cover. Use shorter circuits (fewer qubits, or "
        "StaircaseQITE(domain=2)), error mitigation, or another device."
    )


def _aligned(state: Array, expected: Array) -> Array:
    """The state with the global phase of the known circuit, which no measurement can give."""
    return state * phase(inner(state, expected))
