"""A user's ansatz as Pauli rotations and fixed gates, and the slopes of their angles."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qite.support.arrays import Array
from pl_qite.synthesis.gates import PHASE, Gate
from pl_qite.templates.ansatz import CNOT, HADAMARD, ROTATION, Link, phase_link
from pl_qite.templates.block_sequence import BlockSequence

AnsatzFunction = Callable[..., object]  # of the parameters and the wires

_NUDGE = 1e-5  # of a parameter, for a central difference
_AFFINE = 1e-7
_PROBE = 0.3  # the size of the fixed random changes that show how gates depend on parameters
# The angles of these come out of a matrix factorisation, which is not smooth in their data.
_FACTORISED = (
    qml.operation.StatePrepBase,
    qml.MottonenStatePreparation,
    qml.BasisRotation,
    qml.QubitUnitary,
    qml.ControlledQubitUnitary,
    qml.DiagonalQubitUnitary,
    qml.SpecialUnitary,
    qml.BlockEncode,
)
_ROTATIONS = {"RX": "X", "RY": "Y", "RZ": "Z", "IsingXX": "XX", "IsingYY": "YY", "IsingZZ": "ZZ"}
# Real gates that PennyLane would decompose into complex ones.
_H, _TURN = Gate("Hadamard", (0,)), Gate("RY", (0,), -math.pi / 2)
_REAL_GATES = {
    "Identity": [],
    "Barrier": [],
    "Hadamard": [_H],
    "CNOT": [Gate("CNOT", (0, 1))],
    "PauliX": [_TURN, _H],
    "PauliZ": [_H, _TURN],
    "CZ": [Gate("Hadamard", (1,)), Gate("CNOT", (0, 1)), Gate("Hadamard", (1,))],
}


class TracedAnsatz:
    """``function(params, wires)``, which is called again for each set of parameters.

    Raises:
        ValueError: if it fails, strays from the wires, or has a gate that cannot be differentiated.
    """

    def __init__(self, function: AnsatzFunction, params: Array, wires: Sequence[Hashable]) -> None:
        self._function, self._given, self._wires = function, params, list(wires)
        self._probes = _PROBE * np.random.default_rng(0).normal(size=(2, *params.shape))
        before, after = self._queued(params), self._queued(params + self._probes[0])
        _check_same([gate.name for gate in before], [gate.name for gate in after])
        for pair in zip(before, after, strict=True):
            _check_differentiable(*pair)
        self._layout = [link[:2] for link in self._traced(params)]
        moved = [self._angles(params + probe) - self._angles(params) for probe in self._probes]
        self.directions = np.flatnonzero(np.any(moved, axis=0)).tolist()
        if not self.directions:
            raise ValueError("No gate of ansatz depends on params. Use them as its angles.")

    def links(self, params: Array) -> list[Link]:
        """The gates, after a global phase of zero."""
        links = self._traced(params)
        _check_same(self._layout, [link[:2] for link in links])
        return links

    def slopes(self, params: Array) -> Array:
        """The derivative of each direction's angle by each flat parameter."""
        constant = self._constant_slopes
        return (self._differences(params) if constant is None else constant)[self.directions]

    @cached_property
    def _constant_slopes(self) -> Array | None:
        start = self._angles(self._given)
        units = np.eye(self._given.size).reshape(-1, *self._given.shape)
        slopes = (
            np.array([self._angles(self._given + _PROBE * u) - start for u in units]).T / _PROBE
        )
        misses = [self._angles(self._given + p) - start - slopes @ p.ravel() for p in self._probes]
        return slopes if np.abs(misses).max() < _AFFINE else None

    def _differences(self, params: Array) -> Array:
        nudges = _NUDGE * np.eye(params.size).reshape(-1, *params.shape)
        changes = [self._angles(params + nudge) - self._angles(params - nudge) for nudge in nudges]
        return np.array(changes).T / (2 * _NUDGE)

    def _angles(self, params: Array) -> Array:
        return np.array([link.angle for link in self.links(params)])

    def _traced(self, params: Array) -> list[Link]:
        with qml.QueuingManager.stop_recording():
            links = [link for gate in self._queued(params) for link in self._links_of(gate)]
        if not all(math.isfinite(link.angle) for link in links):
            raise ValueError(f"ansatz has an angle that is not finite, at params={params}.")
        return [phase_link(len(self._wires)), *links]

    def _queued(self, params: Array) -> list[Operator]:
        try:
            tape = qml.tape.make_qscript(self._function)(params.copy(), list(self._wires))
        except Exception as error:
            raise ValueError(
                f"ansatz(params, wires) failed for params of shape {params.shape} and wires="
                f"{self._wires} ({type(error).__name__}: {error}). With a source or wall values, "
                "it gets one more wire than the field has, and needs an initial field."
            ) from error
        if tape.measurements:
            raise ValueError(f"ansatz measures {tape.measurements[0]}. It may only queue gates.")
        if stray := [wire for wire in tape.wires if wire not in self._wires]:
            raise ValueError(
                f"ansatz acts on wire {stray[0]!r}, but the run's wires are {self._wires}. Use the "
                "wires that it is given."
            )
        return tape.operations

    def _links_of(self, gate: Operator) -> Iterator[Link]:
        places = [self._wires.index(wire) for wire in gate.wires]
        letters = _ROTATIONS.get(gate.name) or gate.hyperparameters.get("pauli_word")
        if gate.batch_size is not None:
            raise ValueError(f"ansatz gives {gate.name} an array of angles. Give it one number.")
        if gate.name == "GlobalPhase":
            yield phase_link(len(self._wires), 2 * float(gate.data[0]))
        elif letters or gate.name == "MultiRZ":
            word = self._word(letters or "Z" * len(places), places)
            yield Link(ROTATION, word, float(gate.data[0]))
        elif gate.name in _REAL_GATES:
            yield from (self._link(plain, places) for plain in _REAL_GATES[gate.name])
        elif isinstance(gate, qml.QubitUnitary):  # PennyLane's own decomposition drops small angles
            matrix = BlockSequence.of(
                [(np.real_if_close(gate.data[0]), tuple(range(len(places))))], gate.wires
            )
            yield from (self._link(plain, places) for plain in matrix.gates())
        elif gate.has_decomposition:
            for part in gate.decomposition():
                yield from self._links_of(part)
        else:
            raise _refusal(gate, "is not made of rotations and fixed gates")

    def _link(self, gate: Gate, wires: Sequence[int]) -> Link:
        if gate.name == PHASE:
            return phase_link(len(self._wires), -2 * (gate.angle or 0.0))
        kind, letters = {"CNOT": (CNOT, "ZX"), "Hadamard": (HADAMARD, "X")}.get(
            gate.name, (ROTATION, gate.name[1:])
        )
        word = self._word(letters, [wires[place] for place in gate.places])
        return Link(kind, word, gate.angle or 0.0)

    def _word(self, letters: str, places: Sequence[int]) -> str:
        letter_at = dict(zip(places, letters, strict=True))
        return "".join(letter_at.get(place, "I") for place in range(len(self._wires)))


def _check_differentiable(gate: Operator, moved: Operator) -> None:
    """Refuse a gate whose matrix or state changes with the parameters, at any depth."""
    if all(np.array_equal(*pair) for pair in zip(gate.data, moved.data, strict=True)):
        return
    if isinstance(getattr(gate, "base", gate), _FACTORISED):
        raise _refusal(gate, "takes a matrix or a state that depends on params")
    if gate.has_decomposition and gate.name not in _ROTATIONS:
        with qml.QueuingManager.stop_recording():
            for pair in zip(gate.decomposition(), moved.decomposition(), strict=False):
                _check_differentiable(*pair)


def _check_same(gates: Sequence[object], others: Sequence[object]) -> None:
    if gates != others:
        raise ValueError(
            "The gates of ansatz change with params, so it cannot be differentiated. Let params "
            "set only angles."
        )


def _refusal(gate: Operator, reason: str) -> ValueError:
    return ValueError(
        f"ansatz has {gate.name}, which cannot be differentiated: it {reason}. Write it with "
        "rotations, such as qml.RY and qml.PauliRot."
    )
