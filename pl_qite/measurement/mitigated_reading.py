"""A state from mitigated probabilities, by weighted least squares in the tangent space.

Noise fills the outcomes that a state all but rules out, so they say less than under shots alone.
The normal equations are therefore solved in full, and again about the result if that moved far.
"""

import numpy as np

from pl_qite.measurement.estimator import FAINT, Reading
from pl_qite.measurement.likelihood import nearest_start
from pl_qite.measurement.mitigation import Mitigated
from pl_qite.measurement.samples import Samples
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, aligned, inner, length, unit

_LINEAR = 0.04  # a deviation whose square no longer matters
_FAR = 0.15  # one that may have changed the sign of a region
_MOST_FITS, _REPLICAS = 8, 32


def mitigated_reading(psi: Array, outcomes: Mitigated, shots: int) -> Reading:
    samples = Samples.from_table(outcomes.probabilities, shots)
    weights = 1 / outcomes.variances.ravel()
    state: State = psi
    positive = Samples.from_table(np.maximum(outcomes.probabilities, 0), shots)
    distance = length(np.sqrt(positive.frequencies) - abs(samples.bras @ psi))
    misfit = distance / np.sqrt(samples.bases)
    if misfit > _FAR:
        state = nearest_start(psi, positive, misfit)
    for _ in range(_MOST_FITS):
        near = samples.around(state)
        directions = np.eye(near.own.size)
        if not samples.real:
            directions = np.vstack([directions, 1j * directions])
        J = 2 * (near.amplitudes(directions) * near.centre.conj()).real
        information, axes = np.linalg.eigh((J * weights) @ J.T)
        faint = 4 * FAINT * outcomes.fidelity**2
        inverse = axes * (information / (information**2 + faint**2)) @ axes.T
        gain = directions.T @ inverse @ (J * weights)
        delta = near.changes((gain @ (samples.frequencies - abs(near.centre) ** 2))[None])[0]
        if length(delta) < _LINEAR:
            break
        state = unit(state + delta / max(1, length(delta) / _FAR / 2))
    state = near.psi + delta - inner(near.psi, delta) * near.psi

    def replicas() -> Array:
        return near.changes(outcomes.replicas(_REPLICAS).reshape(_REPLICAS, -1) @ gain.T)

    state = aligned(state, psi)
    return Reading(state, length(state - psi), deviates=True, resample=replicas)
