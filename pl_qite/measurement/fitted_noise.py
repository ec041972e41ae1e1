"""Mitigation by a noise model, whose few rates are fitted to the outcomes.

Let p₀ be a circuit's ideal probabilities, q those under the fitted rates, and R the readout's
confusion matrix. The rates leave the state ρ, and so the share F = (⟨ψ|ρ|ψ⟩ − 2⁻ⁿ)/(1 − 2⁻ⁿ) of the
signal. The frequencies p become

    p₀ + (R⁻¹p − q)/F.

If q = F·p₀ + (1 − F)·2⁻ⁿ then p₀ cancels, however small F is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_qite.devices.backend import Backend
from pl_qite.measurement import noise_model
from pl_qite.measurement.calibration import WORST_RATE, Readout
from pl_qite.measurement.folding import (
    LEAST_SURVIVAL,
    FoldedOutcomes,
    Mitigated,
    cnots_in,
    shot_noise,
)
from pl_qite.measurement.outcomes import EXACT_SHOTS
from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array, split
from pl_qite.synthesis.gates import Gate, measuring_gates_on
from pl_qite.templates.circuit import Circuit

MOST_QUBITS = 7  # each further one makes the density matrices five times as slow
_MOST_WORK = 2**22  # CNOTs times entries of a density matrix, which takes a few seconds
_RATE_DOUBT, _ANGLE_DOUBT = 0.01, 1.0  # one sigma of each, before any circuit is seen
_MEMORY = 0.3  # the weight that a round's information on the rates keeps in the next
_NUDGE, _SETTLED, _MOST_FITS = 1e-5, 0.02, 8
_LEFTOVER = 0.15  # as for folding
_UNMODELLED = 0.01  # the share of outcomes that may come from noise of no fitted kind


class FittedOutcomes(FoldedOutcomes):
    """Learns one device's noise over a run. It folds what it cannot simulate quickly."""

    harm = 0.12

    def __init__(self, backend: Backend) -> None:
        super().__init__(backend)
        self._qubits, self._shots = backend.qubits, backend.shots or EXACT_SHOTS
        self._information = np.zeros((noise_model.rate_count(self._qubits),) * 2)
        self._rates: Array | None = None

    def mitigated(
        self,
        sent: Circuit,
        settings: tuple[str, ...],
        wires: tuple[int, ...],
        extra: Sequence[Block] = (),
    ) -> Mitigated:
        readout, body = self.calibration.readout.on(wires), self.backend.plain_gates(sent, extra)
        ladders = [setting.count("C") for setting in settings]
        work = (cnots_in(body) + sum(ladders)) * 4**sent.qubits
        is_overlap = bool(extra) and len(settings) == 1  # whose one table cannot fix the rates
        if sent.qubits > self._qubits or work > _MOST_WORK or is_overlap:
            return super().mitigated(sent, settings, wires, extra)
        p = self.backend.probabilities(sent, settings, wires, extra)
        fit = self._fit(_Model(self._qubits, body, settings, wires), p, readout)
        ideal, q, survival = fit.ideal, fit.noisy, fit.survival
        self._report(survival, cnots_in(body) + max(ladders), _LEFTOVER)
        if survival < LEAST_SURVIVAL:
            q = ideal + (q - ideal) * (1 - LEAST_SURVIVAL) / (1 - survival)
            survival = LEAST_SURVIVAL
        self._keep(p[None], np.array([1 / survival]), readout)

        def draws_of_noise(number: int) -> Array:
            generator, rows = self.generator(), []
            for _ in range(number):
                noise = shot_noise(p, self._shots, generator) + readout.confused(q)
                noise -= readout.redrawn(self._shots, generator).confused(q)
                refitted = np.tensordot(fit.gain @ noise.ravel(), fit.slopes, 1)
                rows.append((readout.undone(noise) - refitted) / survival)
            return np.array(rows)

        return Mitigated(
            probabilities=ideal + (readout.undone(p) - q) / survival,
            variances=readout.variances(p) / survival**2,
            survival=survival,
            noise=draws_of_noise,
        )

    def _fit(self, model: "_Model", p: Array, readout: Readout) -> "_Fit":
        """The rates, by Gauss and Newton's method, with what earlier rounds said of them.

        A rotation of each wire is fitted beside the rates, so that they do not absorb one.
        """
        count = len(self._information)
        if self._rates is None:
            self._rates = noise_model.typical_rates(self._qubits, self.calibration.cnot_error)
        x = prior = np.pad(self._rates, (0, self._qubits))
        doubts = np.repeat([_RATE_DOUBT, _ANGLE_DOUBT], [count, self._qubits])
        known = np.diag(doubts**-2) + np.pad(_MEMORY * self._information, (0, self._qubits))
        for _ in range(_MOST_FITS):
            ideal, noisy, turned, slopes, survival = model.linearised(x[:count], x[count:])
            q, J = readout.confused(turned), readout.confused(slopes).reshape(len(slopes), -1)
            floor = 1 / self._shots + _UNMODELLED / p.shape[1]
            weighted = J * self._shots / (np.maximum(q, p).ravel() + floor)
            covariance = np.linalg.inv(weighted @ J.T + known)
            change = covariance @ (weighted @ (p - q).ravel() + known @ (prior - x))
            change[:count] = np.clip(x + change, -_RATE_DOUBT, WORST_RATE)[:count] - x[:count]
            x = x + change
            if (abs(change) < _SETTLED * doubts**0.5).all():
                break
        self._rates, self._information = x[:count], np.linalg.inv(covariance[:count, :count])
        noisy = noisy + np.tensordot(change[:count], slopes[:count], 1)
        return _Fit(ideal, noisy, survival, slopes[:count], (covariance @ weighted)[:count])


class _Fit(NamedTuple):
    ideal: Array  # p₀
    noisy: Array  # q
    survival: float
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
        fidelity, uniform = np.vdot(rho[0], rho[1]).real, 0.5**self.qubits
        return tables[0], tables[1], tables[2], slopes, (fidelity - uniform) / (1 - uniform)

    def _outcomes(self, rho: Array, setting: str, rates: Array) -> Array:
        gates = measuring_gates_on(setting, self.places)
        diagonals = noise_model.evolved(rho, gates, rates).diagonal(axis1=1, axis2=2).real
        return np.array([split(diagonal, self.places).sum(axis=1) for diagonal in diagonals])
