"""The two kinds of circuit that ``VariationalQITE`` works on: its own, and a user's."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy.optimize

from pl_qite.measurement.tangents import ideal_vectors
from pl_qite.methods.tracing import TracedAnsatz
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, as_vector, inner, length
from pl_qite.templates.ansatz import AnsatzCircuit, Link, phase_link
from pl_qite.templates.base import Template
from pl_qite.templates.block_sequence import BlockSequence
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.simulation import exact_preparation

PHASE_DIRECTION = 0  # the global phase is an ansatz's first gate
_FITTED = 1e-9  # a misfit that needs no search
_GOOD_FIT = 1e-4  # and one that needs no further try
_TRIES, _MOST_EVALUATIONS = 4, 200
_DEPENDENT = 1e-8  # of the largest slope


class Chart(NamedTuple):
    """The ways in which the gates' angles can move together, near one point.

    Attributes:
        directions: the rotations that move.
        weights: an orthonormal column of weights on those, for each way.
        to_params: the change in the global phase and each parameter, for a move along each way.
    """

    directions: list[int]
    weights: Array
    to_params: Array


class Ansatz(Protocol):
    def prepare(self, state: State) -> Template:
        """The template that starts a run."""

    def prepare_unaided(self, state: State, gates: Template | None) -> tuple[Template, float]:
        """The same and its error, where the start may be known only by its ``gates``."""

    def template(self, links: Sequence[Link], values: Array) -> AnsatzCircuit:
        """These gates, with the global phase and the flat parameters set to ``values``."""

    def chart(self, template: AnsatzCircuit, *, real: bool) -> Chart:
        """A ``real`` state keeps its phase."""


class OwnAnsatz:
    """The exact preparation of the start, and then rotations whose angles are the parameters."""

    def prepare(self, state: State) -> Template:
        return exact_preparation(state)

    def prepare_unaided(self, state: State, gates: Template | None) -> tuple[Template, float]:
        return gates or self.prepare(state), 0.0

    def template(self, links: Sequence[Link], values: Array) -> AnsatzCircuit:
        values = np.pad(values, (0, len(links) - len(values)))  # a new rotation starts from zero
        turned = zip(links, values.tolist(), strict=True)
        return AnsatzCircuit.of([link._replace(angle=angle) for link, angle in turned], values[1:])

    def chart(self, template: AnsatzCircuit, *, real: bool) -> Chart:
        count = len(template.links)
        return Chart(list(range(real, count)), np.eye(count - real), 2 * np.eye(count)[:, real:])


class UsersAnsatz:
    """A traced function, which starts from all zeros."""

    def __init__(self, traced: TracedAnsatz, params: Array) -> None:
        self._traced, self._given = traced, params

    def prepare(self, state: State) -> Template:
        return self._closest(state)[0]

    def prepare_unaided(self, state: State, gates: Template | None) -> tuple[Template, float]:
        if gates is None:
            return self._closest(state)
        own = self.template((), np.append(0.0, self._given))
        if gates.hyperparameters != BlockSequence.of_operations([own], own.wires).hyperparameters:
            raise ValueError(
                "With simulate=False, an ansatz cannot be fitted to the gates in initial. Put them "
                "at the start of ansatz, and pass initial=None."
            )
        return own, 0.0

    def _closest(self, state: State) -> tuple[Template, float]:
        """The ansatz with its parameters fitted to the state. Like any preparation, classically."""
        target, generator = as_vector(state), np.random.default_rng(0)
        best, least = self._aligned(self._given.ravel(), target)
        for attempt in range(_TRIES):
            if least < (_GOOD_FIT if attempt else _FITTED):
                break
            # Where many angles are zero the fit can be stuck from the start, so later tries move.
            start = self._given.ravel() + attempt / 3 * generator.normal(size=self._given.size)
            fitted, misfit = self._aligned(self._fitted(start, target), target)
            if misfit < least:
                best, least = fitted, misfit
        if least > math.sqrt(2) - _GOOD_FIT:
            raise ValueError(
                "ansatz reaches no state that overlaps initial. Give it more gates, or pass "
                "initial=None to start from it as it is."
            )
        return best, least

    def template(self, links: Sequence[Link], values: Array) -> AnsatzCircuit:
        params = values[1:].reshape(self._given.shape)
        phase, *gates = self._traced.links(params)
        return AnsatzCircuit.of([phase._replace(angle=float(values[0])), *gates], params)

    def chart(self, template: AnsatzCircuit, *, real: bool) -> Chart:
        slopes = self._traced.slopes(template.params)
        weights, sizes, ways = np.linalg.svd(slopes / 2, full_matrices=False)
        free = sizes > _DEPENDENT * sizes.max()
        weights, to_params = (
            np.pad(weights[:, free], (1, 0)),
            np.pad(ways[free].T / sizes[free], (1, 0)),
        )
        weights[0, 0], to_params[0, 0] = 1.0, 2.0
        directions = [PHASE_DIRECTION, *self._traced.directions]
        return Chart(directions[real:], weights[real:, real:], to_params[:, real:])

    def _vectors(self, params: Array, size: int, directions: Sequence[int] = ()) -> Array:
        links = self._traced.links(params.reshape(self._given.shape))
        return ideal_vectors(np.eye(1, size)[0], links, directions)

    def _aligned(self, params: Array, target: Array) -> tuple[AnsatzCircuit, float]:
        """The template with the target's global phase, and its distance from the target."""
        (state,) = self._vectors(params, target.size)
        phase = float(np.angle(inner(state, target)))
        misfit = length(state * np.exp(1j * phase) - target)
        return self.template((), np.append(-2 * phase, params)), misfit

    def _fitted(self, start: Array, target: Array) -> Array:
        def across(vectors: Array) -> Array:
            """The part at right angles to the target, as real numbers."""
            rest = vectors - np.outer(vectors @ target.conj(), target)
            return np.hstack([rest.real, rest.imag]) if np.iscomplexobj(rest) else rest

        def slopes(params: Array) -> Array:
            vectors = self._vectors(params, target.size, self._traced.directions)
            return (
                across(vectors[1:]).T @ self._traced.slopes(params.reshape(self._given.shape)) / 2
            )

        return scipy.optimize.least_squares(
            lambda params: across(self._vectors(params, target.size))[0],
            start,
            slopes,
            gtol=1e-14,
            max_nfev=_MOST_EVALUATIONS,
        ).x


def values_of(template: AnsatzCircuit) -> Array:
    """The global phase and then the flat parameters."""
    return np.append(template.links[PHASE_DIRECTION].angle, template.params)


def ansatz_of(circuit: Circuit) -> AnsatzCircuit:
    """The ansatz that ends a circuit, which at first may have no gate."""
    if isinstance(circuit.newest, AnsatzCircuit):
        return circuit.newest
    return AnsatzCircuit.of([phase_link(circuit.qubits)], np.empty(0))
