"""H split into Trotter terms, one for each window of adjacent qubits."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
from scipy import sparse

from pl_qite.pde.axis_sum import COUPLED, AxisSum
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import EPSILON, Array, length, step_key
from pl_qite.support.pauli import PauliSum
from pl_qite.support.types import Matrix

_DENSE = 2**8

SourceCoupling = tuple[Array, Array]  # (s, u), for a source that adds −s·u† to a term


@dataclass(eq=False)
class TrotterTerm:
    """One term h, with the window on which a unitary stands in for it."""

    window: tuple[int, ...]
    support: tuple[int, ...]  # the window, then the other wires on which h acts
    matrix: Matrix  # h on ``support``
    words: PauliSum | None = None  # the same, where H was split by its words
    source_share: float = 0.0
    _exponentials: dict[float, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A large multiple of the identity is kept out of the exponential, which it would underflow.
        self.shift = float(self.matrix.diagonal().real.mean())
        self._centred = self.matrix - self.shift * sparse.eye_array(self.matrix.shape[0])
        if self.matrix.shape[0] <= _DENSE:
            self._centred = self._centred.toarray()

    def apply(self, columns: Array, coupling: SourceCoupling | None) -> Array:
        """(h − shift)·columns."""
        product = self._centred @ columns
        return product if coupling is None else product - coupling[0] @ (coupling[1].T @ columns)

    def evolve(self, columns: Array, dt: float, coupling: SourceCoupling | None) -> Array:
        """e^(−(h − shift)Δt)·columns."""
        if coupling is None and isinstance(self._centred, np.ndarray):
            if (key := step_key(dt)) not in self._exponentials:
                self._exponentials = {key: scipy.linalg.expm(-dt * self._centred)}
            return self._exponentials[key] @ columns
        # A stable Δt keeps ‖h‖Δt small, so the series is short.
        total = addend = columns
        for order in range(1, 100):
            addend = self.apply(addend, coupling) * (-dt / order)
            total = total + addend
            if length(addend) < EPSILON * length(total):
                break
        return total


def pieces(problem: Problem, domain: int) -> list[tuple[range, sparse.csr_array]]:
    """The parts of H whose windows are laid out separately: the axes, and what couples them."""
    operator, register = problem.operator, problem.register
    mixes_axes = register.sourced or COUPLED in operator.parts
    if mixes_axes and register.slots <= 1 << min(domain, register.qubits):
        operator = AxisSum.whole(operator.shape, operator.matrix())
    return register.embedding.parts(operator)


def split_terms(
    problem: Problem, parts: list[tuple[range, sparse.csr_array]], domain: int
) -> list[TrotterTerm]:
    """The terms of H's ``pieces``, in the order in which a step takes them."""
    terms: list[TrotterTerm] = []
    for span, matrix in parts:
        if len(span) <= domain:
            terms.append(TrotterTerm(tuple(span), tuple(span), matrix, problem.words))
        else:
            words = PauliSum.from_matrix(matrix) if problem.words is None else problem.words
            terms += _window_terms(words, span, domain)
    return _with_source(terms, problem.register.qubits - 1, domain) if problem.source else terms


def _window_terms(words: PauliSum, span: range, domain: int) -> Iterator[TrotterTerm]:
    supports, shares = words.supports, defaultdict(list)
    order = np.argsort(supports, kind="stable")
    masks, firsts = np.unique(supports[order], return_index=True)
    identity = []
    for mask, members in zip(masks.tolist(), np.split(order, firsts[1:]), strict=False):
        if not mask:
            identity.append(words[members])
            continue
        starts = _homes(_wires_in(mask, len(span)), len(span), domain)
        for start in starts:
            shares[start].append(words[members] / len(starts))
    for start, parts in sorted(shares.items()) or [(0, [])]:
        parts += [constant / max(len(shares), 1) for constant in identity]
        total = PauliSum.total(parts, len(span))
        window = list(range(start, start + domain))
        touched = _wires_in(int(np.bitwise_or.reduce(total.supports)), len(span))
        places = window + [place for place in touched if place not in window]
        support, local = tuple(span[place] for place in places), total.on(places)
        yield TrotterTerm(support[:domain], support, local.matrix(), local)


def _wires_in(mask: int, qubits: int) -> list[int]:
    return [place for place in range(qubits) if mask >> qubits - 1 - place & 1]


def _homes(places: list[int], qubits: int, domain: int) -> list[int]:
    """The start of the window nearest a word's centre, or those of the fewest that cover it."""
    if places[-1] - places[0] < domain:
        centred = math.floor((places[0] + places[-1] - domain + 1) / 2)
        return [min(max(centred, 0), qubits - domain)]
    starts: list[int] = []
    for place in places:
        if not starts or place >= starts[-1] + domain:
            starts.append(min(place, qubits - domain))
    return starts


def _with_source(terms: list[TrotterTerm], source_wire: int, domain: int) -> list[TrotterTerm]:
    """Add the source wire to every window, and share the source among a cover of the field."""
    field_wires, width = list(range(source_wire)), min(domain, source_wire)
    cover = [tuple(range(at, at + width)) for at in _homes(field_wires, source_wire, width)]
    share, unsourced = 1 / len(cover), set(cover)
    known = {term.window for term in terms}
    empty = sparse.csr_array((1 << width, 1 << width))
    extended = []
    for term in terms + [
        TrotterTerm(window, window, empty) for window in cover if window not in known
    ]:
        sourced = term.window in unsourced
        unsourced.discard(term.window)
        others = [wire for wire in field_wires if sourced and wire not in term.support]
        on_field = sparse.kron(sparse.diags_array([1.0, 0.0]), term.matrix)
        matrix = sparse.kron(on_field, sparse.eye_array(1 << len(others)), format="csr")
        window, support = (source_wire, *term.window), (source_wire, *term.support, *others)
        extended.append(TrotterTerm(window, support, matrix, source_share=share * sourced))
    return extended
