"""The routes for large grids, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dst, fft, fftfreq, idst, ifft

import pl_qite as pq
from tests.experiments import final, long_drift, pure_drift, rod, worst_error


@pytest.mark.filterwarnings("ignore:The field ripples")
@pytest.mark.parametrize("rate", [0.5j, 1e-3, 1e-3 + 0.5j])
def test_a_large_ring_is_its_fourier_series(rate, rng):
    grid, initial = rod(11, "periodic"), rng.normal(size=2048)
    k = 2 * np.pi * fftfreq(2048)
    rates = rate * (4096 * np.sin(k / 2)) ** 2 + 2048j * np.sin(k)
    H = pq.derivative(grid, 1) - rate * pq.laplacian(grid)
    exact = fft(initial) * np.exp(-rates / 100)
    assert worst_error([final(H, initial, 0.01, dt=0.005, measure="state")], [ifft(exact)]) < 1e-7


@pytest.mark.parametrize(("rate", "t_end"), [(0.5j, 0.01), (1e-4 + 0.5j, 1e-4)])
def test_waves_between_walls_are_their_sine_series(rate, t_end, rng):
    H, initial = -rate * pq.laplacian(rod(11)), rng.normal(size=2048)
    rates = rate * (2 * 2049 * np.sin(np.pi * np.arange(1, 2049) / 4098)) ** 2
    exact = idst(dst(initial, 1) * np.exp(-rates * t_end), 1)
    assert worst_error([final(H, initial, t_end, dt=t_end, measure="state")], [exact]) < 1e-7


def test_pure_drift_with_decay_settles_to_an_exponential():
    problem, _ = pure_drift(11)
    values = final(**problem, t_end=30, dt=10, measure="state")
    assert_allclose(values, np.exp(-problem["H"].grid.coordinates[0]), atol=1e-4)


@pytest.mark.parametrize("qubits", [10, 11])
def test_drift_over_ten_thousand_crossings_settles(qubits):
    problem, _ = long_drift(qubits)
    half_peclet = 500 / (2**qubits + 1)
    first = final(**problem, t_end=1e4, dt=5e3, measure="state")[0]
    assert first == pytest.approx(1 - (1 - half_peclet) / (1 + half_peclet))
