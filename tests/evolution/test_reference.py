import numpy as np
import pytest
import scipy.fft
from scipy.integrate import solve_ivp

import pl_qite as pq
from tests.experiments import dense_solution, rod, worst_error


def plate(*qubits):
    return pq.Grid(*(pq.Axis(count, length=1.0) for count in qubits))


OPERATORS = {
    "rod": lambda: -pq.laplacian(rod(5, "insulated")),
    "plate": lambda: -pq.laplacian(plate(3, 2)),
    "drift": lambda: 3 * pq.derivative(plate(3, 3), 1, 1) - pq.laplacian(plate(3, 3)),
    "coupled": lambda: -pq.diffusion(plate(3, 3), lambda x, y: 1 + x * y),
    "waves": lambda: -1j * pq.laplacian(rod(4)),
}


@pytest.fixture(params=["dense", "sparse"])
def either_route(request, monkeypatch):
    """Small grids can be held against dense expm, so they are sent down the large grids' route."""
    if request.param == "sparse":
        monkeypatch.setattr("pl_qite.evolution.propagators._DENSE_WHOLE", 0)
        monkeypatch.setattr("pl_qite.evolution.propagators._DENSE_AXIS", 0)


@pytest.mark.parametrize("name", OPERATORS)
def test_it_is_dense_expm(name, either_route, rng):
    H, times = OPERATORS[name](), [0, 1e-3, 0.05, 0.4]
    initial = rng.normal(size=H.grid.shape)
    assert worst_error(pq.reference(H, initial, times), dense_solution(H, initial, times)) < 1e-9


@pytest.mark.parametrize("name", OPERATORS)
def test_with_a_source_it_is_scipys_integrator(name, either_route, rng):
    H, times = OPERATORS[name](), [0.02, 0.1]
    initial, shape = rng.normal(size=(2, H.grid.size))
    matrix = H.matrix()
    expected = solve_ivp(
        lambda t, f: np.cos(90 * t) * shape - matrix @ f,
        (0, 0.1),
        initial.astype(matrix.dtype),
        "DOP853",
        times,
        rtol=1e-11,
        atol=1e-13,
    ).y.T
    values = pq.reference(H, initial, times, source=lambda t, *x: np.cos(90 * t) * shape)
    assert worst_error(values.reshape(2, -1), expected) < 1e-8


@pytest.mark.parametrize("qubits", [10, 13])
def test_a_stiff_rod_is_the_discrete_sine_series(qubits, rng):
    grid, size = rod(qubits), 2**qubits
    initial = rng.random(size)
    rates = (2 * (size + 1) * np.sin(np.pi * np.arange(1, size + 1) / (2 * size + 2))) ** 2
    exact = scipy.fft.idst(scipy.fft.dst(initial, 1) * np.exp(-0.1 * rates), 1)
    assert worst_error(pq.reference(-pq.laplacian(grid), initial, [0.1]), [exact]) < 1e-7
