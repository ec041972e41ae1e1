"""A state from exact expectations alone, for devices that hold far more than a vector could.

The known stairs are undone after the state, and ⟨Z⟩ is measured on each wire. The sum of
(1 − ⟨Z⟩)/2 bounds the infidelity, so a stair whose wires come back to |0⟩ needs no further words.
One that fails has every Pauli word on its window measured, and is replaced.
"""

import numpy as np
import pennylane as qml

from pl_qite.devices.backend import Backend
from pl_qite.measurement import windows
from pl_qite.states.short_circuit import as_stairs
from pl_qite.states.staircase import Block, Staircase
from pl_qite.support.arrays import Array, qubit_count
from pl_qite.support.pauli import PauliSum
from pl_qite.synthesis.isometries import complete
from pl_qite.templates.circuit import Circuit

_PASSES = 1e-8  # the chance of a 1; ``default.tensor`` applies wide gates only to about its root
_GUIDE = 1e-7  # keeps directions that are too faint to measure where the known stair has them


def read_by_undoing(backend: Backend, circuit: Circuit, known: Staircase) -> Staircase | None:
    """The stairs of the device's state; ``None`` if all of the ``known`` ones pass."""
    isometries, corrected = list(as_stairs(known).arrays), -1
    places = [range(k + 1 - qubit_count(len(V) or 1), k + 1) for k, V in enumerate(isometries)]
    while True:
        undoing = {
            k: (complete(V).conj().T, tuple(places[k])) for k, V in enumerate(isometries) if V.size
        }
        ones = _chances_of_one(backend, circuit, list(undoing.values()))
        freed = {
            k: places[k][: len(places[k]) - qubit_count(isometries[k].shape[1])] for k in undoing
        }
        failed = [k for k in undoing if k > corrected and ones[freed[k]].max() > _PASSES]
        if not failed:
            break
        corrected, V = failed[0], isometries[failed[0]]
        before = [block for k, block in undoing.items() if k < corrected]
        rho = _density(backend, circuit, before, places[corrected], real=V.dtype.kind == "f")
        rho = rho + _GUIDE * V @ V.conj().T
        found = np.linalg.eigh(rho)[1][:, -V.shape[1] :]
        left, _, right = np.linalg.svd(found.conj().T @ V)
        isometries[corrected] = found @ left @ right  # in the basis that the next stair expects
    return None if corrected < 0 else Staircase(*isometries)


def _chances_of_one(backend: Backend, circuit: Circuit, undoing: list[Block]) -> Array:
    words = [qml.Z(wire) for wire in range(circuit.qubits)]
    return (1 - backend.expectations(circuit, undoing, words, 1)) / 2


def _density(
    backend: Backend, circuit: Circuit, undoing: list[Block], wires: range, *, real: bool
) -> Array:
    size = 1 << len(wires)
    words = PauliSum.from_keys(np.arange(1, size**2), len(wires))
    words = words[words.y_counts % 2 == 0] if real else words
    table, count = np.zeros((size, size)), len(windows.settings(len(wires), real))
    values = backend.expectations(circuit, undoing, words.operators(wires), count)
    table[0, 0], table[words.x, words.z] = 1, values
    return windows.density(table, real)
