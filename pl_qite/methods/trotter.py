"""The paper's method: one least-squares unitary for each Trotter term."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pl_qite.evolution.flow import NEARLY_KNOWN, DrivenFlow, Flow
from pl_qite.measurement import bases, windows
from pl_qite.measurement.reader import DeviceReader, Reader
from pl_qite.methods.base import Method, Move, Scheme
from pl_qite.methods.first_order import FirstOrderScheme, rates
from pl_qite.methods.terms import SourceCoupling, TrotterTerm, pieces, split_terms
from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, as_vector, inner, length, log, split
from pl_qite.support.inputs import as_count, as_flag
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.generators import FittedGenerator, check_width
from pl_qite.templates.qite_step import QITEStep

_CUTOFF = 1e-10  # eigenvalues of ρ below this are rounding
_LEAST_OVERLAP = 0.5  # of one step with its aim; only a handful of shots gives less
_LEAST_SQUARED_FACTOR = 1e-4  # with very few shots ρ is so far from positive that it can go below 0


@dataclass(frozen=True)
class TrotterQITE(Method):
    """The method of Motta et al. and of Kumar and Wilmott: each term of H is replaced by the
    unitary on its domain that best follows it, to first order in Δt.

    On a grid it is accurate only when a domain covers a whole axis and the data is a product
    across axes. On a local spin Hamiltonian it measures only local Pauli words.

    Args:
        domain: D, the number of adjacent qubits under each step. More than an axis has means
            the whole axis. A source adds its wire to every domain.
        trotterize: ``True`` runs each term's step as the paper's product of Pauli rotations, and
            ``False`` as the exact e^(−iAΔt), which is shorter.

    >>> H = -pq.laplacian(pq.Grid(pq.Axis(3, spacing=1.0)))
    >>> solution = pq.solve(H, 1.0, 1.0, dt=0.01, method=pq.TrotterQITE(domain=3))
    >>> solution.cost.circuits
    404
    """

    domain: int
    _: KW_ONLY
    trotterize: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "domain", as_count(self.domain, "domain"))
        object.__setattr__(self, "trotterize", as_flag(self.trotterize, "trotterize"))

    def bind(self, problem: Problem, route: str) -> Scheme:
        return _TrotterScheme(problem, self, route)


def fit_generator(L: Array, R: Array, V: Array, cutoff: float) -> FittedGenerator:
    """The generator A whose rotation moves a window as nearly as it can at the wanted velocity.

    The window has the density matrix ρ = L·R†, and V is the wanted dL/dt. With K = −iA and
    M = V·R†, the paper's S·a = b reads Kρ + ρK = M − M†. Let the columns of Y be the eigenvectors
    of ρ whose eigenvalues w pass ``cutoff``. The solution of least norm is K = XY† − YX†, with

        G = (M − M†)·Y,    C = Y†G,    X = (G − Y·C)/w + Y·[C_jk / 2(w_j + w_k)].

    For a pure state, Y = L and w = 1, which leaves X = V − L·(3c + c*)/4 with c = L†V.
    """
    if L.shape[1] == 1:
        c = inner(L, V)
        return FittedGenerator(V - L * ((3 * c + c.conjugate()) / 4), L.astype(V.dtype))
    w, Y = np.linalg.eigh(L @ R.conj().T)
    kept = w >= min(cutoff, w[-1])
    w, Y = w[kept], Y[:, kept]
    G = V @ (R.conj().T @ Y) - R @ (V.conj().T @ Y)
    C = Y.conj().T @ G
    X = (G - Y @ C) / w + Y @ (C / (2 * (w[:, None] + w)))
    return FittedGenerator(X, Y.astype(X.dtype))


class _TrotterScheme(FirstOrderScheme):
    def __init__(self, problem: Problem, method: TrotterQITE, route: str) -> None:
        super().__init__(problem)
        self._trotterize = method.trotterize
        self._domain = domain = method.domain
        parts = pieces(problem, domain)
        check_width(max((min(domain, len(span)) for span, _ in parts), default=0))
        self._terms = terms = split_terms(problem, parts, domain)
        check_width(max((len(term.window) for term in terms), default=0))
        spins = problem.words is not None
        local = all(len(t.support) == len(t.window) < problem.register.qubits for t in terms)
        self._by_windows = route == "pauli" or (route == "auto" and spins and local)
        if self._by_windows:
            windows.check_window(max((len(term.support) for term in terms), default=0))
        matrices = [term.matrix for term in terms] if spins else [matrix for _, matrix in parts]
        self._rates = np.concatenate([[], *(rates(m, from_lowest=spins) for m in matrices)])

    def step(self, circuit: Circuit, reader: Reader, flow: Flow) -> Move:
        start = None if self._by_windows else reader.reading(circuit).state
        fit = self._fit_to_density if self._by_windows else self._fit_to_state
        moves = []
        for term in self._terms:
            moves.append(fit(term, circuit, reader, flow.dt, self._source_coupling(term, flow)))
            circuit = moves[-1].circuit
        templates = tuple(move.templates[0] for move in moves)
        log_factor = sum(move.log_factor for move in moves)
        return Move(circuit, templates, log_factor, sum(m.log_linear for m in moves), start)

    def advice(self) -> str:
        advice = "Use the default method, StaircaseQITE(), or lower dt"
        if any(len(term.window) < self.problem.register.qubits for term in self._terms):
            if self.problem.words is None and len(self.problem.register.embedding.box) > 1:
                return (
                    f"{advice}. A domain (here {self._domain}) must also cover a whole axis, and "
                    "even then it cannot follow data that is not a product across axes."
                )
            return f"{advice}, or raise domain={self._domain}."
        return f"{advice}."

    def measure_energy(
        self, circuit: Circuit, reader: DeviceReader, noise: State | None
    ) -> tuple[float, float]:
        if not self._by_windows or self.problem.words is None:
            return super().measure_energy(circuit, reader, noise)
        parts = [reader.local_mean(circuit, t.support, t.words) for t in self._terms if t.words]
        return sum(mean for mean, _ in parts), math.sqrt(sum(variance for _, variance in parts))

    def _fit_to_density(
        self,
        term: TrotterTerm,
        circuit: Circuit,
        reader: Reader,
        dt: float,
        coupling: SourceCoupling | None,
    ) -> Move:
        """One term's step, from the density matrix ρ of its support."""
        rho = reader.density(circuit, term.support)
        one, h_rho = np.eye(len(rho)), term.apply(rho, coupling)
        energy = np.trace(h_rho).real
        square = inner(term.evolve(one, dt, coupling), term.evolve(rho, dt, coupling)).real
        cutoff = windows.noise(len(term.support), reader.shots)
        step = self._template(term, (rho, one, energy * rho - h_rho), cutoff, dt)
        log_factor = math.log(max(square, _LEAST_SQUARED_FACTOR)) / 2 - term.shift * dt
        log_linear = log(1 - 2 * dt * (energy + term.shift))
        return Move(circuit.then(step), (step,), log_factor, log_linear, None)

    def _fit_to_state(
        self,
        term: TrotterTerm,
        circuit: Circuit,
        reader: Reader,
        dt: float,
        coupling: SourceCoupling | None,
    ) -> Move:
        """One term's step, from the whole state φ = ψ + δ that was measured.

        It turns ψ at φ's velocity, (⟨h⟩ − h)φ, as ``Flow.next_state`` does to first order.
        """
        phi = split(as_vector(reader.reading(circuit).state), term.support)
        psi = split(reader.simulation.vector(circuit), term.support)
        noisy = reader.shots or length(phi - psi) > NEARLY_KNOWN
        psi = psi if noisy else phi
        h_psi, evolved = term.apply(psi, coupling), term.evolve(psi, dt, coupling)
        energy, c = inner(psi, h_psi).real, length(evolved)
        velocity = energy * phi - (term.apply(phi, coupling) if noisy else h_psi)
        if noisy:
            velocity -= inner(psi, velocity).real * psi
        cutoff = bases.noise(phi.size, reader.shots) ** 2
        following = circuit.then(step := self._template(term, (psi, psi, velocity), cutoff, dt))
        log_change = 0.0
        if noisy:
            # The factor that gives the new state the part along Eψ which E(ψ + δ) − c·δ has.
            wanted = inner(evolved, term.evolve(phi, dt, coupling) - c * (phi - psi)).real / c**2
            reached = (
                inner(evolved, split(reader.simulation.vector(following), term.support)).real / c
            )
            log_change = math.log(max(wanted, _LEAST_OVERLAP) / max(reached, _LEAST_OVERLAP))
        log_linear = log(1 - 2 * dt * (energy + term.shift)) + 2 * log_change
        return Move(
            following, (step,), math.log(c) - term.shift * dt + log_change, log_linear, None
        )

    def _template(
        self, term: TrotterTerm, blocks: tuple[Array, ...], cutoff: float, dt: float
    ) -> QITEStep:
        L, R, V = (block.reshape(1 << len(term.window), -1) for block in blocks)
        generator = fit_generator(L, R, V, max(cutoff, _CUTOFF))
        return QITEStep(generator, dt, term.window, trotterize=self._trotterize)

    def _source_coupling(self, term: TrotterTerm, flow: Flow) -> SourceCoupling | None:
        if not term.source_share or not isinstance(flow, DrivenFlow):
            return None
        register = self.problem.register
        carrier = register.state(np.zeros(register.size), 1 / math.sqrt(register.slots))
        return split(flow.source() * term.source_share, term.support), split(carrier, term.support)
