"""Which rotations to append to the circuit of ``VariationalQITE``.

An implicit step of a long time τ solves (S + τT)·a = −τb. A new direction lowers that system's
error by its residual squared, over its Schur complement. The best is the one that gains most for
its CNOTs. Only its own row has to be measured before the next is chosen.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_qite.methods.long_step import Smoothing, Subspace
from pl_qite.methods.pace import Pace
from pl_qite.methods.pool_words import coupled_words, local_words
from pl_qite.methods.subspaces import Survey
from pl_qite.problem.problem import Problem
from pl_qite.support.arrays import EPSILON, Array, length
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.ansatz import ROTATION, AnsatzCircuit, Link

_MOST_AT_ONCE = 12  # more at one state would offer much the same directions
_SHIFT = 0.1  # of the step's, so that a nearly dependent direction still counts as new
_NEW = 2.0  # times that shift: the least share of a direction that the others must lack
_TIE = 1 - 1e-5  # symmetry makes gains equal, and rounding must not choose among them
_SIGMAS = 3.0  # by which a residual has to stand clear of shot noise
_CNOTS_PER_WIRE = 20
_RATION = 0.4  # of the budget
_FREE_ROTATIONS = 6  # for each wire, beside one for each CNOT


class _Bordered(NamedTuple):
    """A matrix on the circuit's directions, and each candidate's row and diagonal entry."""

    inner: Array
    rows: Array
    own: Array

    def taking(self, candidate: int, column: Array) -> "_Bordered":
        """With a candidate among the circuit's directions."""
        row = self.rows[candidate]
        inner = np.block([[self.inner, row[:, None]], [row, self.own[candidate]]])
        return _Bordered(inner, np.column_stack([self.rows, column]), self.own)


class Growth:
    """The words that a circuit may gain, and its budget. It refuses a domain that is too large."""

    def __init__(self, problem: Problem, domain: int, max_cnots: int | None) -> None:
        usual = _CNOTS_PER_WIRE * problem.register.qubits
        self._problem, self.domain = problem, domain
        self.max_cnots = usual if max_cnots is None else max_cnots
        self._thrift = (usual / max(self.max_cnots, usual)) ** 2  # the factor on each threshold
        self._pools: dict[bool, PauliSum] = {}
        self._pool(real=problem.operator.real and problem.initial.dtype.kind == "f")

    def has_room(self, template: AnsatzCircuit) -> bool:
        """Rotations of one wire cost no CNOT, but each makes a step dearer."""
        return len(template.links) <= self.max_cnots + _FREE_ROTATIONS * len(template.wires)

    def rotations(
        self,
        survey: Survey,
        subspace: Subspace,
        template: AnsatzCircuit,
        tau: float,
        smoothing: Smoothing,
        pace: Pace,
    ) -> list[Link]:
        """The rotations to append. The survey's circuit has been given them."""
        tangents, pool = survey.tangents, self._pool(real=survey.real)
        candidates = [Link(ROTATION, word) for word in pool.words()]
        costs = np.array([candidate.cnots for candidate in candidates])
        S_rows, T_rows = _columns(survey, pool, range(survey.real, len(template.links)))
        excess, own = subspace.excess, tangents.along(pool, survey.hermitian_part) + survey.offset
        S = _Bordered(subspace.S[1:, 1:], S_rows, np.ones(len(pool)))
        T = _Bordered((excess + excess.T)[1:, 1:] / 2, T_rows, own)
        b, pulls = excess[1:, 0], survey.pulls(pool)
        chosen: list[Link] = []
        spare, least = self.max_cnots - template.cnots, (self._thrift * pace.tolerance) ** 2
        # A circuit that is built all at one state is a poor one, so each state gets only a share.
        spare = min(spare, max(int(_RATION * self.max_cnots), costs.max()))
        while len(chosen) < max(_MOST_AT_ONCE, pool.qubits):
            gains, changes = _gains(S, T, b, pulls, tau, smoothing, survey.pull_noise)
            worth = (
                gains
                / (costs + 1)
                * (costs <= spare)
                * (changes > self._thrift * pace.least_change)
            )
            best = int(np.argmax(worth >= _TIE * worth.max()))
            if worth[best] <= least:
                break
            chosen.append(candidates[best])
            spare, least = spare - costs[best], max(least, pace.least_share * worth[best])
            S_column, T_column = _columns(survey, pool, [tangents.append(candidates[best])])
            S, T, b = S.taking(best, S_column), T.taking(best, T_column), np.append(b, pulls[best])
        return chosen

    def _pool(self, *, real: bool) -> PauliSum:
        if real not in self._pools:
            register, terms = self._problem.register, self._problem.words
            words = local_words(register.qubits, self.domain, sourced=register.sourced, real=real)
            if terms is not None:
                coupled = coupled_words(terms.placed(0, register.qubits), self.domain, real=real)
                words = PauliSum.from_keys(np.union1d(words.keys, coupled.keys), register.qubits)
            self._pools[real] = words[words.supports != 0]
        return self._pools[real]


def _columns(survey: Survey, pool: PauliSum, directions: Sequence[int]) -> tuple[Array, Array]:
    """S and T between each word and each of some directions."""
    if not directions:
        return np.empty((len(pool), 0)), np.empty((len(pool), 0))
    operators = survey.identity, survey.hermitian_part
    overlaps, elements = survey.tangents.beside(directions, pool, operators)
    return overlaps, elements + survey.offset * overlaps


def _gains(
    S: _Bordered,
    T: _Bordered,
    b: Array,
    pulls: Array,
    tau: float,
    smoothing: Smoothing,
    pull_noise: float,
) -> tuple[Array, Array]:
    """The squared error that each candidate would save, and how far it would move the state."""
    least = smoothing.r if smoothing.noise else _SHIFT * smoothing.r + EPSILON
    smoothing = smoothing._replace(r=least)
    w, U = np.linalg.eigh(S.inner)
    whitening = U / np.sqrt(smoothing.lifted(w))
    rates, modes = np.linalg.eigh(whitening.T @ smoothing.damped(T.inner) @ whitening)
    # Rates are counted from the lowest, or the system would be singular at some τ.
    basis, mass = (
        whitening @ modes,
        1 - tau * rates.min(initial=min(T.own.min(), 0) * (not smoothing.noise)),
    )
    rows, stiffness = (mass * S.rows + tau * T.rows) @ basis, mass + tau * rates
    a = -tau * (b @ basis) / stiffness
    residuals = tau * pulls + rows @ a
    novelty = np.maximum(S.own - ((S.rows @ basis) ** 2).sum(axis=1), 0)
    complements = (
        mass * S.own + tau * (T.own + smoothing.friction) - (rows**2 / stiffness).sum(axis=1)
    )
    complements = np.maximum(complements, novelty + tau * smoothing.noise) + mass * least
    shares = rows / stiffness @ basis.T  # of each direction's b in a residual
    sigma = math.hypot(pull_noise, smoothing.noise * length(basis @ a))
    noise = tau * sigma * np.sqrt(1 + (shares**2).sum(axis=1))
    clear = np.maximum(abs(residuals) - _SIGMAS * noise, 0)
    if not smoothing.noise:
        clear *= novelty > _NEW * least
    return clear**2 / complements, clear / complements * np.sqrt(novelty)
