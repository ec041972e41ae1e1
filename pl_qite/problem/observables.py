"""What a user wants measured, checked and put in the register's terms."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pennylane as qml
from scipy import sparse

from pl_qite.pde.axis_sum import AxisSum
from pl_qite.pde.integral import Integral
from pl_qite.pde.operators import GridOperator
from pl_qite.pde.systems import Operator, SystemOperator
from pl_qite.problem.equation import Equation, Terms, at_time
from pl_qite.problem.integral_weights import Weighting, weighting_of
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.states.register import Register
from pl_qite.support import limits
from pl_qite.support.arrays import Array, as_vector, inner, outer_product, summed_along_axes
from pl_qite.support.pauli import PauliSum

Observables = Mapping[str, Operator | Integral]

_PAULI = {name: sparse.csr_array(getattr(qml, name).compute_matrix()) for name in "XYZ"}


@dataclass(frozen=True, eq=False)
class Form:
    """⟨ψ|A|ψ⟩ for an operator A on all of a run's wires.

    Attributes:
        words: A, for the device to measure.
        of: the same number for a known state, which only the error bars ask for.
    """

    words: PauliSum
    of: Callable[[State], complex]


@dataclass(frozen=True, eq=False)
class Ratio:
    """⟨f, Of⟩/⟨f, f⟩."""

    above: Form
    below: Form
    hermitian: bool

    def parts(self) -> list[State]:
        """Vectors that any change to the operator would alter."""
        table = self.above.words.table()
        return [np.append(table[:, :-1] * table[:, -1:], table[:, -1])]


class Forms:
    """Turns operators on a problem's fields into operators on its wires.

    Args:
        problem: the problem.
        weighted: whether the register holds each sample times the root of its volume.
    """

    def __init__(self, problem: Problem, *, weighted: bool = False) -> None:
        self.problem, self._register, layout = problem, problem.register, problem.layout
        self._weighted = weighted
        # Each takes a field in the register to another vector, and is ``None`` if it is all ones.
        self._to_weighted = None if weighted else layout.metric
        self._to_wires = None if weighted else layout.field_scales

    @cached_property
    def squared_norm(self) -> Form:
        """‖f‖² in the user's units, for a state of length one."""
        return self._squares(None if self._weighted else self.problem.layout.field_scales)

    @cached_property
    def to_samples(self) -> Array | float:
        """The factors that take the register's field to the user's samples, up to their scales."""
        metric = self.problem.layout.metric
        return 1 / outer_product(metric) if self._weighted and metric else 1.0

    @cached_property
    def squared_samples(self) -> Form:
        """The squared length of those samples."""
        metric = self.problem.layout.metric
        return self._squares([1 / roots for roots in metric] if self._weighted and metric else None)

    def on_grid(self, operator: AxisSum, *, hermitian: bool = False) -> Ratio:
        """For an operator on the user's fields. Samples count by their volumes."""
        metric = self.problem.layout.metric
        if metric and (scales := self.problem.layout.field_scales):
            metric = [roots / scale for roots, scale in zip(metric, scales, strict=True)]
        weighted = operator.rescaled(metric)
        above = self._on_field(self._between(self._to_weighted, weighted))
        return Ratio(above, self._squares(self._to_weighted), hermitian or weighted.hermitian)

    def energy(self, H: Terms) -> Ratio:
        """The real part of H's ratio."""
        if H.words is None:
            return self.on_grid(H.linear, hermitian=True)
        return self.on_wires(replace(H.words, coefficients=H.words.coefficients.real))

    def on_wires(self, words: PauliSum) -> Ratio:
        """For an operator on the field's wires."""
        hermitian = not words.coefficients.imag.any()
        if self._to_wires and np.ptp(self._to_wires[0]):
            states = self._register.embedding.states
            matrix = AxisSum.whole(self._register.shape, words.matrix()[states][:, states])
            above = self._on_field(self._between(self._to_wires, matrix))
            return Ratio(above, self._squares(self._to_wires), hermitian)
        return Ratio(self._form(words), self._squares(None), hermitian)

    def _squares(self, factors: list[Array] | None) -> Form:
        if factors is None:
            return self._form(PauliSum.from_words(["I" * self._register.embedding.qubits]))
        identity = AxisSum.whole(self._register.shape, sparse.eye_array(self._register.size))
        return self._on_field(self._between(factors, identity))

    def _between(self, factors: list[Array] | None, operator: AxisSum) -> AxisSum:
        if factors is None:
            return operator
        matrix, diagonal = operator.matrix(), sparse.diags_array(outer_product(factors))
        return AxisSum.whole(operator.shape, diagonal @ matrix @ diagonal)

    def _on_field(self, operator: AxisSum) -> Form:
        register, qubits = self._register, self._register.embedding.qubits
        parts = register.embedding.parts(operator, unused=0.0)
        placed = (PauliSum.from_matrix(matrix).placed(span.start, qubits) for span, matrix in parts)

        def of(state: State) -> complex:
            field = register.field(state)
            return inner(field, operator.apply(field))

        return Form(_on_all_wires(PauliSum.total(placed, qubits), register), of)

    def _form(self, words: PauliSum) -> Form:
        whole = _on_all_wires(words, self._register)
        return Form(whole, functools.partial(_mean_of, whole, functools.cache(whole.matrix)))


def checked_observables(
    observables: Observables | None, equation: Equation, forms: Forms
) -> dict[str, Ratio | Weighting]:
    """Each observable in the form that is measured. Bad ones are refused."""
    if not isinstance(observables, Mapping | None):
        raise TypeError(
            "observables must be a dict from names to operators, such as {'z': qml.Z(0)}; got "
            f"{observables!r}."
        )
    H, problem = at_time(equation, 0.0), forms.problem
    checked: dict[str, Ratio | Weighting] = {}
    for name, observable in (observables or {}).items():
        if not isinstance(name, str):
            raise TypeError(f"observables has the key {name!r}. Name each with a string.")
        label = f"observables[{name!r}]"
        if isinstance(observable, Integral):
            checked[name] = weighting_of(observable, H, problem, forms.to_samples, label)
        else:
            checked[name] = _ratio(observable, H, problem, forms, label)
    return checked


def _ratio(observable: object, H: Operator, problem: Problem, forms: Forms, label: str) -> Ratio:
    if not isinstance(observable, GridOperator | SystemOperator | qml.operation.Operator):
        raise TypeError(
            f"{label} is {observable!r}. Give a PennyLane operator such as qml.Z(0), without "
            "qml.expval; a GridOperator; or an Integral."
        )
    if problem.layout.baseline:
        raise ValueError(
            f"{label} is an operator, but with baseline={problem.layout.baseline:g} the device "
            "holds f - baseline, whose expectation says nothing of f. Use an Integral, or leave "
            "baseline out."
        )
    if isinstance(observable, GridOperator | SystemOperator):
        return forms.on_grid(_on_same_samples(observable, H, problem, label))
    wires = problem.register.wires[: problem.register.embedding.qubits]
    if stray := [wire for wire in observable.wires if wire not in wires]:
        raise ValueError(
            f"{label} acts on wire {stray[0]!r}, but the field's wires are {list(wires)}. Move it "
            "to those; or, for a PennyLane operator H, list every wire in wires=."
        )
    acted_on = [wire for wire in wires if wire in observable.wires] or wires[:1]
    words = PauliSum.from_operator(observable, acted_on)
    return forms.on_wires(words.spread_over(list(map(wires.index, acted_on)), len(wires)))


def _on_same_samples(
    observable: GridOperator | SystemOperator, H: Operator, problem: Problem, label: str
) -> AxisSum:
    """The operator on the problem's flat fields. A ``GridOperator`` acts on each of a system's."""
    ours, theirs = problem.layout.coordinates or (), observable.grid.coordinates
    same = len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
    operator, shape = observable.linear, problem.register.shape
    if same and isinstance(H, SystemOperator) and isinstance(observable, GridOperator):
        each = sparse.kron(sparse.eye_array(shape[0]), operator.matrix())
        operator = AxisSum.whole((shape[0], *operator.shape), each)
    if not same or operator.shape != shape:
        raise ValueError(
            f"{label} is {observable!r}, which is not on the samples of H's field. Build it on "
            "H's grid; for a PennyLane operator H, give a PennyLane operator."
        )
    return operator


def _on_all_wires(words: PauliSum, register: Register) -> PauliSum:
    """The words where a source's wire reads 0, which is where the field lies."""
    if not register.sourced:
        return words
    halves = replace(PauliSum.from_words(["I", "Z"]), coefficients=np.full(2, 0.5))
    return words.placed(0, register.qubits) @ halves.placed(words.qubits, register.qubits)


def _mean_of(words: PauliSum, matrix: Callable[[], sparse.csr_array], state: State) -> complex:
    if words.qubits <= limits.FEW_WIRES:
        return inner(as_vector(state), matrix() @ as_vector(state))
    total = 0j
    for word, coefficient in zip(words.words(), words.coefficients, strict=True):
        image = state
        for wire, letter in enumerate(word):
            if letter != "I":
                image = summed_along_axes({wire: _PAULI[letter]}, (2,) * words.qubits, image)
        total += coefficient * inner(state, image)
    return total
