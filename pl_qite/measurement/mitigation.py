"""What ``Hardware`` does about noise: calibration, shorter circuits, and corrected outcomes.

Let p₀ be a circuit's ideal probabilities, q those under the fitted noise rates, F the fidelity that
those rates leave, and R the readout's confusion matrix. The frequencies p become

    p₀ + (R⁻¹p − q)/F.

Whatever the rates do not explain is thus kept, at the size that it had before the noise.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pl_qite.devices.backend import Backend
from pl_qite.measurement import noise_model
from pl_qite.states.short_circuit import ever_closer
from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array, split
from pl_qite.synthesis.gates import Gate, measuring_gates
from pl_qite.templates.base import ADJACENT
from pl_qite.templates.circuit import Circuit
from pl_qite.templates.field_prep import FieldPrep
from pl_qite.templates.simulation import Simulation

MOST_QUBITS = 10  # for a density matrix
_PROBE_LADDERS = 4
_EXACT_SHOTS = 10**10  # the weight of exact probabilities
_LEAST_FIDELITY = 0.3  # a noisier circuit is corrected only this far, and then fails to fit
_RATE_DOUBT, _ANGLE_DOUBT = 0.01, 1.0  # one sigma of each, before any circuit is seen
_MEMORY = 0.3  # the weight that a round's information on the rates keeps in the next
_NUDGE, _SETTLED, _MOST_FITS, _MOST_RATE = 1e-5, 0.02, 8, 0.3
_UNMODELLED = 0.01  # the share of outcomes that may come from noise of no fitted kind
# The error in amplitude that a CNOT leaves, over its depolarising rate, as measured on models of
# IBM's processors.
_HARM, _MITIGATED_HARM = 0.6, 0.12
_ROUTING = 2  # how much longer a circuit gets on a line, if its CNOTs are not between neighbours
_NEGLIGIBLE = 0.3  # over √shots: an error that shot noise hides


class Mitigated(NamedTuple):
    """Corrected probabilities, with a row for each circuit. Some may be negative."""

    probabilities: Array
    variances: Array  # of each, for one shot
    fidelity: float
    replicas: Callable[[int], Array]  # draws of their noise, with that of calibration and fit


class Mitigator:
    """Learns one device's noise over a run."""

    def __init__(self, backend: Backend, simulation: Simulation, *, mitigate: bool) -> None:
        self._simulation = simulation
        self._backend, self._qubits, self._mitigate = backend, backend.qubits, mitigate
        self._shots = backend.shots or _EXACT_SHOTS
        self._information = np.zeros((noise_model.rate_count(self._qubits),) * 2)
        self._rates: Array | None = None
        self._shortened: tuple[Circuit, Circuit] | None = None

    def shortened(self, circuit: Circuit) -> Circuit:
        """The circuit to send: a shorter one, if that loses less than it saves in noise."""
        if self._shortened is None or self._shortened[0] is not circuit:
            self._shortened = circuit, self._shorten(circuit)
        return self._shortened[1]

    def probabilities(
        self,
        circuit: Circuit,
        settings: tuple[str, ...],
        places: tuple[int, ...],
        extra: Sequence[Block] = (),
    ) -> Mitigated:
        """The corrected outcomes on ``places`` in each basis, after ``extra`` unitaries."""
        flips = self._calibration[0][:, list(places)]
        p = self._backend.probabilities(circuit, settings, places, extra)
        fit = self._fit(
            _Model(self._qubits, self._backend.plain_gates(circuit, extra), settings, places),
            p,
            flips,
        )
        ideal, q, fidelity = fit.ideal, fit.noisy, fit.fidelity
        if fidelity < _LEAST_FIDELITY:
            q = ideal + (q - ideal) * (1 - _LEAST_FIDELITY) / (1 - fidelity)
            fidelity = _LEAST_FIDELITY
        corrected = _confused(p, flips, undo=True) - q

        def replicas(number: int) -> Array:
            generator, rows = np.random.default_rng(self._backend.cost.circuits), []
            for _ in range(number):
                noise = generator.normal(size=p.shape) * np.sqrt(p / self._shots)
                other = flips + generator.normal(size=flips.shape) * np.sqrt(flips / self._shots)
                noise += _confused(q, flips) - _confused(q, other) - p * noise.sum(1, keepdims=True)
                refitted = np.tensordot(fit.gain @ noise.ravel(), fit.slopes, 1)
                rows.append((_confused(noise, flips, undo=True) - refitted) / fidelity)
            return np.array(rows)

        variances = (np.maximum(_confused(q, flips), 0) + _UNMODELLED / q.shape[1]) / fidelity**2
        return Mitigated(ideal + corrected / fidelity, variances, fidelity, replicas)

    def _fit(self, model: "_Model", p: Array, flips: Array) -> "_Fit":
        """The rates, by Gauss and Newton's method, with what earlier rounds said of them.

        A rotation of each wire is fitted beside the rates, so that they do not absorb one.
        """
        count = len(self._information)
        if self._rates is None:
            self._rates = noise_model.typical_rates(self._qubits, self._calibration[1])
        x = prior = np.pad(self._rates, (0, self._qubits))
        doubts = np.repeat([_RATE_DOUBT, _ANGLE_DOUBT], [count, self._qubits])
        known = np.diag(doubts**-2) + np.pad(_MEMORY * self._information, (0, self._qubits))
        for _ in range(_MOST_FITS):
            ideal, noisy, turned, slopes, fidelity = model.linearised(x[:count], x[count:])
            q, J = _confused(turned, flips), _confused(slopes, flips).reshape(len(slopes), -1)
            floor = 1 / self._shots + _UNMODELLED / p.shape[1]
            weighted = J * self._shots / (np.maximum(q, p).ravel() + floor)
            covariance = np.linalg.inv(weighted @ J.T + known)
            change = covariance @ (weighted @ (p - q).ravel() + known @ (prior - x))
            change[:count] = np.clip(x + change, -_RATE_DOUBT, _MOST_RATE)[:count] - x[:count]
            x = x + change
            if (abs(change) < _SETTLED * doubts**0.5).all():
                break
        self._rates, self._information = x[:count], np.linalg.inv(covariance[:count, :count])
        noisy = noisy + np.tensordot(change[:count], slopes[:count], 1)
        return _Fit(ideal, noisy, fidelity, slopes[:count], (covariance @ weighted)[:count])

    @cached_property
    def _calibration(self) -> tuple[Array, float]:
        """Each wire's chances of misreading a 0 and a 1, and the depolarising rate of a CNOT."""
        wires, bits = range(self._qubits), [1] * self._qubits
        ones = [Gate("RY", (wire,), math.pi) for wire in wires]
        ladders = [Gate("CNOT", (wire, wire + 1)) for wire in wires[:-1]] * _PROBE_LADDERS
        for _, (control, target), _ in ladders:
            bits[target] ^= bits[control]
        halves = [Gate("RY", (wire,), math.pi / 2) for wire in wires]
        *tables, probed = self._backend.probabilities_of_gates(
            [[Gate("RY", (0,), 0.0)], ones, halves, ones + ladders]
        )
        # ⟨Z⟩ reads as offset + contrast·cos(angle + θ). Fitting θ keeps a stray rotation of a wire
        # from being calibrated away as if it were the readout's fault.
        zero, one, half = np.array(
            [[2 * split(t, [w])[0].sum() - 1 for w in wires] for t in tables]
        )
        offset = (zero + one) / 2
        contrast = np.hypot(zero - offset, half - offset)
        flips = np.clip([(1 - offset - contrast) / 2, (1 + offset - contrast) / 2], 0, _MOST_RATE)
        survival = _confused(probed, flips, undo=True)[int("".join(map(str, bits)), 2)]
        # Three quarters of the errors on two wires change the outcome.
        return flips, (1 - np.clip(survival, 0.01, 1) ** (1 / max(len(ladders), 1))) / 0.75

    def _shorten(self, circuit: Circuit) -> Circuit:
        harm = self._calibration[1] * (_MITIGATED_HARM if self._mitigate else _HARM)
        negligible = _NEGLIGIBLE / math.sqrt(self._shots)
        gates = [gate.places for gate in self._backend.plain_gates(circuit) if gate.name == "CNOT"]
        routing = 1 if all(abs(a - b) == 1 for a, b in gates) else _ROUTING
        best, least = circuit, harm * len(gates) * routing
        if least < negligible:
            return circuit
        for short, discarded in ever_closer(self._simulation.vector(circuit), len(gates) * routing):
            if (noise := harm * short.cnots(local=True)) > least:
                break
            if (error := math.hypot(noise, discarded)) < least:
                preparation = FieldPrep(short, range(self._qubits), domain=ADJACENT)
                best, least = Circuit.of(preparation), error
            if discarded < negligible:
                break
        return best


class _Fit(NamedTuple):
    ideal: Array  # p₀
    noisy: Array  # q
    fidelity: float
    slopes: Array  # of q, by each rate
    gain: Array  # of each rate, by each frequency


class _Model(NamedTuple):
    """One batch of circuits, simulated."""

    qubits: int
    body: list[Gate]
    settings: tuple[str, ...]
    places: tuple[int, ...]

    def linearised(self, rates: Array, angles: Array) -> tuple[Array, Array, Array, Array, float]:
        """p₀ and q; q with each wire then turned, and its slopes by each rate and angle; and F."""
        rows = np.vstack([0 * rates, rates, rates + _NUDGE * np.eye(rates.size)])
        rho = noise_model.evolved(noise_model.all_zeros(self.qubits, len(rows)), self.body, rows)
        turns = [Gate("RY", (wire,), angle) for wire, angle in enumerate(angles.tolist())]
        turned = noise_model.evolved(rho[1:], turns, rows)
        nudged = [noise_model.evolved(turned[:1], [t._replace(angle=_NUDGE)], rows) for t in turns]
        every = np.vstack([rho[:2], turned, *nudged])
        rows = np.vstack([rows[:2], rows[1:], *[rates] * len(turns)])
        tables = np.stack(
            [self._outcomes(every, setting, rows) for setting in self.settings], axis=1
        )
        slopes = (tables[3:] - tables[2]) / _NUDGE
        return tables[0], tables[1], tables[2], slopes, np.vdot(rho[0], rho[1]).real

    def _outcomes(self, rho: Array, setting: str, rates: Array) -> Array:
        gates = [
            g._replace(places=tuple(self.places[p] for p in g.places))
            for g in measuring_gates(setting)
        ]
        diagonals = noise_model.evolved(rho, gates, rates).diagonal(axis1=1, axis2=2).real
        return np.array([split(diagonal, self.places).sum(axis=1) for diagonal in diagonals])


def _confused(tables: Array, flips: Array, *, undo: bool = False) -> Array:
    """R·p, or R⁻¹·p, along the last axis."""
    result = tables
    for wire, (up, down) in enumerate(flips.T):
        matrix = np.array([[1 - up, down], [up, 1 - down]])
        rows = result.reshape(-1, 2, tables.shape[-1] >> wire + 1)
        result = (np.linalg.inv(matrix) if undo else matrix) @ rows
    return result.reshape(tables.shape)
