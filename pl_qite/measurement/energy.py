"""Re⟨f|H|f⟩/⟨f|f⟩ for a field that carries shot noise.

Noise is rough, and so has far more energy than its size suggests. With f = f₀ + e + δ, where e is
the noise of earlier steps and δ that of this reading, the terms of second order in the noise are
taken off: e's are known, and δ's are taken at their mean over the reading's replicas.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pl_qite.measurement.reading import Reading
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, inner

_LEAST_SIGNAL = 0.01  # of ⟨f|f⟩; with less left, the field is all noise and has been warned of


class Noise(NamedTuple):
    """The shot noise in a field."""

    reading: Array  # replicas of δ
    earlier: Array  # replicas of e
    known: tuple[Array, Array] | None  # e and δ themselves, unless the device adds errors


def noise_in(
    reading: Reading, psi: Array, earlier: Array | None, field: Callable[[Array], Array]
) -> Noise:
    """The noise in a reading of ψ. The first of the ``earlier`` replicas is the noise itself."""
    delta = np.zeros((2, psi.size)) if reading.replicas is None else reading.replicas
    earlier = np.zeros((1, psi.size)) if earlier is None else earlier
    known = None if reading.deviates else (field(earlier[0]), field(reading.state - psi))
    return Noise(field(delta), field(earlier), known)


def unbiased_energy(H: Callable[[Array], Array], f: Array, noise: Noise) -> tuple[float, float]:
    """The energy, and one sigma of its shot noise."""
    delta, e = noise.reading, noise.earlier
    H_delta, H_e = (np.array([H(row) for row in rows]) for rows in (delta, e))
    top = inner(f, H(f)).real - _mean(delta, H_delta)
    bottom = inner(f, f).real - _mean(delta, delta)
    if noise.known:
        f_0 = f - (both := noise.known[0] + noise.known[1])
        top -= inner(both, H(both)).real - inner(noise.known[1], H(noise.known[1])).real
        bottom -= inner(both, both).real - inner(noise.known[1], noise.known[1]).real
    else:
        f_0, top, bottom = f, top - _mean(e, H_e), bottom - _mean(e, e)
    bottom = max(bottom, _LEAST_SIGNAL * inner(f, f).real)
    if not bottom:
        return 0.0, 0.0
    E, H_f = top / bottom, H(f_0)
    variance = 0.0
    for rows, products in ((delta, H_delta), (e, H_e)):
        first_order = (rows.conj() @ (H_f - 2 * E * f_0) + products @ f_0.conj()).real
        variance += (first_order**2).mean()
    # Two independent replicas show how much the term of second order scatters about its mean.
    crossed = (delta.conj() @ (H_delta - E * delta).T).real
    variance += ((crossed + crossed.T)[np.triu_indices(len(delta), 1)] ** 2).mean() / 2
    return float(E), math.sqrt(variance) / bottom


def _mean(bras: Array, kets: Array) -> float:
    return float(inner(bras, kets).real) / len(bras)


def unbiased_train_energy(
    H: Callable[[State], State], f: State, replicas: list[State]
) -> tuple[float, float]:
    """The same for a matrix product state, from replicas of its whole noise."""
    H_f, products = H(f), [H(row) for row in replicas]
    pairs = list(zip(replicas, products, strict=True))
    second = np.array([(inner(row, product).real, inner(row, row).real) for row, product in pairs])
    top, bottom = np.array([inner(f, H_f).real, inner(f, f).real]) - second.mean(axis=0)
    E = top / (bottom := max(bottom, _LEAST_SIGNAL * inner(f, f).real, 1e-300))
    first = [
        (inner(row, H_f) + inner(f, product) - 2 * E * inner(f, row)).real for row, product in pairs
    ]
    variance = np.mean(np.square(first)) + (second[:, 0] - E * second[:, 1]).var()
    return float(E), math.sqrt(variance) / bottom
