"""Sends batches of circuits to a device, and counts them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml

from pl_qite.measurement import devices
from pl_qite.measurement.cost import Cost
from pl_qite.measurement.lowering import most_cnots, native_operations, plain_operations
from pl_qite.measurement.samples import Samples
from pl_qite.states.register import Register
from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array, qubit_count, split
from pl_qite.support.inputs import as_count
from pl_qite.support.types import Device
from pl_qite.synthesis.gates import measuring_gates, operations
from pl_qite.templates.circuit import Circuit

_MOST_LOST_PROBABILITY = 0.5  # mitigation can shift the total a little; only a fault halves it
_TABLE_QUBITS = 12  # up to here a table of probabilities is small, and every plugin can give one


class Backend:
    """A device, with the shots and wires that a run uses on it."""

    def __init__(
        self, device: Device | None, shots: int | None, register: Register, seed: int | None
    ) -> None:
        self._given, self._seed = device, None if seed is None else as_count(seed, "seed", least=0)
        self._device = opened = devices.open_device(device, register.qubits, self._seed)
        self._wires = devices.choose_wires(opened, register)
        self._device_wires = self._wires if opened.wires is None else list(opened.wires)
        self.shots = devices.choose_shots(opened, shots)
        self.cost = Cost()
        self._lower = native_operations if devices.is_native(opened) else plain_operations
        self._endings: dict[tuple[Sequence[str], Sequence[int]], Any] = {}
        # Circuits for an unmodified simulator need no preprocessing, which costs more than they do.
        stock = type(opened).__module__.startswith(("pennylane.", "pennylane_lightning."))
        in_order = self._device_wires == self._wires == list(range(register.qubits))
        direct = devices.is_native(opened) and stock and in_order
        self._config = opened.setup_execution_config() if direct else None

    def resume(self, cost: Cost) -> None:
        """Go on from an earlier run, whose noise a seed must not repeat."""
        self.cost = cost
        if self._seed is not None and cost.circuits and self.shots:
            seed = devices.derived_seed(self._seed, cost.circuits)
            self._device = devices.open_device(self._given, len(self._wires), seed)

    def samples(self, circuit: Circuit, settings: tuple[str, ...]) -> Samples:
        """One batch: the outcomes on every wire, in each basis."""
        assert self.shots
        places = tuple(range(circuit.qubits))
        if circuit.qubits <= _TABLE_QUBITS:
            return Samples.from_table(self.probabilities(circuit, settings, places), self.shots)
        changes = [operations(measuring_gates(setting), self._wires) for setting in settings]
        # Braket refuses to sample chosen wires, so all are sampled wherever their order is known.
        measurement = qml.sample(wires=None if self._device.wires else self._wires)
        columns = [self._device_wires.index(wire) for wire in self._wires]
        tables = [np.asarray(bits) for bits in self._run(circuit, (), changes, measurement)]
        expected = self.shots * len(self._device_wires)
        if len(tables) != len(settings) or any(bits.size != expected for bits in tables):
            raise RuntimeError(f"The device returned samples of shape {tables[0].shape}.")
        return Samples.from_bits([bits.reshape(self.shots, -1)[:, columns] for bits in tables])

    def probabilities(
        self,
        circuit: Circuit,
        settings: tuple[str, ...],
        places: tuple[int, ...],
        extra: Sequence[Block] = (),
    ) -> Array:
        """One batch: the outcomes on ``places`` in each basis, after ``extra`` unitaries."""
        if (settings, places) not in self._endings:
            self._endings[settings, places] = self._ending(settings, places)
        changes, measurement, order = self._endings[settings, places]
        results = np.array(self._run(circuit, extra, changes, measurement), float)
        expected = (len(settings), 1 << len(places))
        if results.size != expected[0] * expected[1]:
            raise RuntimeError(f"The device returned shape {results.shape}, not {expected}.")
        results = results.reshape(expected)
        if not np.abs(results.sum(axis=1) - 1).max() < _MOST_LOST_PROBABILITY:
            raise RuntimeError(f"The device's probabilities sum to {results.sum(axis=1)}, not 1.")
        # Error mitigation and rounding can both leave a probability just under zero.
        return np.maximum(results, 0, out=results)[:, order]

    def state(self, circuit: Circuit) -> Array:
        """The simulator's state vector; from a density matrix, its leading eigenvector."""
        (result,) = self._run(circuit, (), [[]], qml.state())
        state = np.asarray(result, complex)
        if not np.isfinite(state).all() or not state.any():
            raise RuntimeError("The device returned a state that is zero or not finite.")
        if state.ndim == 2:
            weights, vectors = np.linalg.eigh(state)
            state = vectors[:, -1] * np.sqrt(weights[-1])
        if qubit_count(state.size) != len(self._device_wires):
            raise RuntimeError(f"The device returned {state.size} amplitudes; use measure='bases'.")
        return split(state, [self._device_wires.index(wire) for wire in self._wires])[:, 0]

    def _ending(self, settings: tuple[str, ...], places: tuple[int, ...]) -> Any:
        """The basis changes, the measurement, and the order in which to read its outcomes."""
        wires = [self._wires[place] for place in places]
        # Asked for in the device's own order, which no plugin can get wrong.
        asked = sorted(wires, key=self._device_wires.index)
        order: Any = slice(None)
        if asked != wires:
            order = split(np.arange(1 << len(wires)), [asked.index(wire) for wire in wires]).ravel()
        changes = [operations(measuring_gates(setting), wires) for setting in settings]
        return changes, qml.probs(wires=asked), order

    def _run(
        self, circuit: Circuit, extra: Sequence[Block], endings: list[list[Any]], measurement: Any
    ) -> Any:
        body, shots = self._lower(circuit, extra, self._wires), qml.measurements.Shots(self.shots)
        tapes = tuple(
            qml.tape.QuantumScript(body + ending, [measurement], shots=shots) for ending in endings
        )
        if self._config:
            results = self._device.execute(tapes, self._config)
        else:
            with devices.fresh_seed(self._device, self.cost.circuits, self._seed):
                results = qml.execute(tapes, self._device, diff_method=None, cache=False)
        ladder = max(sum(gate.name == "CNOT" for gate in ending) for ending in endings)
        self.cost = Cost(
            self.cost.circuits + len(tapes),
            self.cost.shots + len(tapes) * (self.shots or 0),
            most_cnots(circuit, extra, ladder, self.cost.cnots),
        )
        return results
