"""The Pauli words in the pool of ``PoolQITE``."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pennylane as qml

from pl_qite.states.register import Register
from pl_qite.support import limits
from pl_qite.support.pauli import PauliSum
from pl_qite.support.types import PennyLaneOperator


def local_words(register: Register, domain: int, *, real: bool) -> PauliSum:
    """The words on each window of adjacent wires, window by window. A source's wire joins each."""
    qubits, extra = register.qubits, int(register.sourced)
    width = min(domain, qubits - extra)
    _check_size(4 ** (width + extra) // (2 + real), f"domain={domain}")
    local = PauliSum.from_keys(np.arange(4 ** (width + extra)), width + extra)
    local = local[local.y_counts % 2 == 1] if real else local
    keys: dict[int, None] = {}
    for shift in range(qubits - width, extra - 1, -1):
        x, z = (bits >> extra << shift | bits & extra for bits in (local.x, local.z))
        keys |= dict.fromkeys((x << qubits | z).tolist())
    _check_size(len(keys), f"domain={domain}")
    return PauliSum.from_keys(np.array(list(keys)), qubits)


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
    return PauliSum.from_keys(np.array(list(dict.fromkeys(keys)), int), len(wires))


def _check_size(count: int, cause: str) -> None:
    if count > limits.POOL_WORDS:
        raise ValueError(
            f"{cause} makes a pool of at least {count:,} words, past the limit of "
            f"{limits.POOL_WORDS:,}. Use a smaller one, or the default method, StaircaseQITE()."
        )
