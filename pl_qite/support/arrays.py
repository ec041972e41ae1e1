"""Small array operations shared by every layer. Wire 0 is the most significant bit.

``length``, ``inner``, ``unit``, ``rescale`` and ``reduced_density`` also take a matrix product
state.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def length(vector: Array) -> float:
    """The 2-norm, without overflow or underflow for entries near the ends of the float range."""
    if not isinstance(vector, np.ndarray):
        return vector.length()
    nrm2 = scipy.linalg.blas.dznrm2 if vector.dtype.kind == "c" else scipy.linalg.blas.dnrm2
    return float(nrm2(vector.ravel())) if vector.size else 0.0


def inner(bra: Array, ket: Array) -> Any:
    """⟨bra|ket⟩, which is real for real vectors."""
    return np.vdot(bra, ket) if isinstance(bra, np.ndarray) else bra.inner(ket)


def unit(vector: Array) -> Array:
    """The vector scaled to length one."""
    size = length(vector)
    # NumPy's complex division overflows on a subnormal divisor.
    return unit(vector * 2.0**200) if 0 < size < 1e-300 else vector / size


def log(number: float) -> float:
    """The natural logarithm, with −∞ for zero and NaN below it."""
    return math.log(number) if number > 0 else -math.inf if number == 0 else math.nan


def rescale(rows: Array, log_scales: Array | float) -> Array:
    """``rows[k]·exp(log_scales[k])``, with no overflow where the product itself is finite."""
    halves = np.exp(np.minimum(np.asarray(log_scales) / 2, math.log(1e308)))
    if not isinstance(rows, np.ndarray):
        return rows * float(halves) * float(halves)
    halves = halves.reshape(halves.shape + (1,) * (rows.ndim - halves.ndim))
    with np.errstate(over="ignore", invalid="ignore"):
        return rows * halves * halves


def phase(number: complex) -> complex:
    """The number scaled to modulus one, and one for zero. A real number gives a real sign."""
    return number / abs(number) if number else 1.0


def qubit_count(size: int) -> int:
    """The number of qubits that ``size`` amplitudes need."""
    return (size - 1).bit_length()


@functools.lru_cache(maxsize=8)
def step_key(dt: float) -> float:
    """A cache key under which step lengths that differ only by rounding agree."""
    return float(f"{dt:.12e}")


def walsh_hadamard(values: Array) -> Array:
    """The transform ``out[z] = Σ_j (−1)^(z·j) values[j]`` along the last axis."""
    result = values
    for bit in range(qubit_count(values.shape[-1])):
        pairs = result.reshape(-1, 2, 1 << bit)
        result = np.stack((pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]), axis=1)
    return result.reshape(values.shape)


def _wires_first(wires: Sequence[int], qubits: int) -> list[int]:
    return [*wires, *(wire for wire in range(qubits) if wire not in wires)]


def split(state: Array, wires: Sequence[int]) -> Array:
    """The state as a matrix with a row for each basis state of ``wires``."""
    qubits = qubit_count(state.size)
    if len(wires) and tuple(wires) != tuple(range(len(wires))):
        state = state.reshape((2,) * qubits).transpose(_wires_first(wires, qubits))
    return state.reshape(1 << len(wires), -1)


def apply_on(matrix: Array, wires: Sequence[int], state: Array) -> Array:
    """The state after ``matrix`` acts on ``wires``."""
    result = matrix @ split(state, wires)
    if tuple(wires) == tuple(range(len(wires))):
        return result.ravel()
    qubits = qubit_count(state.size)
    return result.reshape((2,) * qubits).transpose(np.argsort(_wires_first(wires, qubits))).ravel()


def reduced_density(state: Array, wires: Sequence[int]) -> Array:
    """The density matrix of ``wires`` in a pure state."""
    if not isinstance(state, np.ndarray):
        return state.density(wires)
    block = split(state, wires)
    return block @ block.conj().T


def along_axis(matrix: Any, axis: int, shape: Sequence[int], rows: Array) -> Array:
    """Apply a dense or sparse matrix along one axis of each row, a flattened array of ``shape``."""
    stacked = rows.reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))
    dense = isinstance(matrix, np.ndarray)
    if stacked.shape[2] == 1:
        result = stacked[..., 0] @ matrix.T if dense else (matrix @ stacked[..., 0].T).T
    else:
        result = matrix @ stacked if dense else np.stack([matrix @ layer for layer in stacked])
    return result.reshape(*rows.shape[:-1], -1)


def outer_product(factors: Sequence[Array]) -> Array:
    """The flat product of one vector for each axis."""
    return functools.reduce(np.multiply.outer, factors).ravel()
