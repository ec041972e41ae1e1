"""The Pauli words in the pool of ``PoolQITE``."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pennylane as qml

from pl_qite.support import limits
from pl_qite.support.pauli import PauliSum, as_masks, bit_table, ones_in
from pl_qite.support.types import PennyLaneOperator


def local_words(qubits: int, domain: int, *, sourced: bool, real: bool) -> PauliSum:
    """The words on each window of adjacent wires, window by window. A source's wire joins each."""
    extra = [qubits - 1] * sourced
    width = min(domain, qubits - len(extra))
    _check_size(4 ** (width + len(extra)) // (2 + real), f"domain={domain}")
    local = PauliSum.from_keys(np.arange(4 ** (width + len(extra))), width + len(extra))
    local = local[local.y_counts % 2 == 1] if real else local
    keys: dict[int, None] = {}
    for first in range(qubits - len(extra) - width + 1):
        window = [*range(first, first + width), *extra]
        keys |= dict.fromkeys(local.spread_over(window, qubits).keys.tolist())
    _check_size(len(keys), f"domain={domain}")
    return PauliSum.from_keys(as_masks(list(keys), 2 * qubits), qubits)


def coupled_words(H: PauliSum, domain: int, *, real: bool) -> PauliSum:
    """The words on each pair of wires that a term of H acts on alone, as where a ring closes."""
    pairs = np.unique(H.supports[ones_in(H.supports) == 2]) if domain > 1 else H.supports[:0]
    local = local_words(2, 2, sourced=False, real=real)
    wires = (np.flatnonzero(row).tolist() for row in bit_table(pairs, H.qubits))
    return PauliSum.total((local.spread_over(pair, H.qubits) for pair in wires), H.qubits)


def as_pool(pool: Iterable[PennyLaneOperator]) -> tuple[PennyLaneOperator, ...]:
    """A user's pool, checked to hold single Pauli words."""
    listed = isinstance(pool, Iterable) and not isinstance(pool, str | qml.operation.Operator)
    if not listed or not (words := tuple(pool)):
        raise TypeError(
            f"pool must be a list of Pauli words, such as [qml.Y(0), qml.X(0) @ qml.Y(1)]; got "
            f"{pool!r}."
        )
    with qml.QueuingManager.stop_recording():
        words = tuple(w.operation() if isinstance(w, qml.pauli.PauliWord) else w for w in words)
    for word in words:
        if len(getattr(word, "pauli_rep", None) or ()) != 1:
            raise TypeError(
                f"pool has {word!r}, which is not one Pauli word such as qml.X(0) @ qml.Y(1). List "
                "the terms of a sum one by one, and convert text with "
                "qml.pauli.string_to_pauli_word."
            )
    _check_size(len(words), "pool")
    return words


def given_words(pool: Iterable[PennyLaneOperator], wires: Sequence[Hashable]) -> PauliSum:
    """A user's words on a register, in their order and without their coefficients."""
    keys = []
    for word in pool:
        if stray := [wire for wire in word.wires if wire not in wires]:
            raise ValueError(
                f"pool has {word!r}, but the run has no wire {stray[0]!r}. Its wires are "
                f"{list(wires)}."
            )
        keys += PauliSum.from_operator(word, wires).keys.tolist()
    return PauliSum.from_keys(as_masks(list(dict.fromkeys(keys)), 2 * len(wires)), len(wires))


def _check_size(count: int, cause: str) -> None:
    if count > limits.POOL_WORDS:
        raise ValueError(
            f"{cause} makes a pool of at least {count:,} words, past the limit of "
            f"{limits.POOL_WORDS:,}. Use a smaller one, or the default method, StaircaseQITE()."
        )
