import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import failing, forbidden
from tests.experiments import observed_order, rod, sine, worst_error

L = pq.laplacian(rod(3))


def test_poissons_equation_on_a_plate():
    def error(spacings):
        grid = pq.Grid(*rod(spacings.bit_length() - 1).axes * 2)
        settled = pq.steady_state(
            -pq.laplacian(grid), source=lambda x, y: 5 * np.pi**2 * sine(x) * sine(2 * y)
        )
        return abs(settled.values[-1] - np.outer(sine(x := grid.coordinates[0]), sine(2 * x))).max()

    assert observed_order(error, [9, 17, 33]) == pytest.approx(2, abs=0.1)


def test_a_slow_layer_is_waited_for():
    grid = rod(5, (pq.Robin(a=1e-5, b=1, value=1e-5), "insulated"))
    assert_allclose(pq.steady_state(-pq.laplacian(grid), initial=0.9).values[-1], 1, rtol=1e-4)


def test_of_many_steady_states_it_gives_the_one_that_initial_leads_to():
    H = -pq.laplacian(rod(5, "insulated"))
    assert_allclose(pq.steady_state(H, initial=lambda x: 4 * x).values[-1], 2, rtol=1e-7)
    balanced = pq.steady_state(H, initial=3, source=lambda t, x: np.cos(np.pi * x))
    assert_allclose(
        balanced.values[-1], 3 + np.cos(np.pi * H.grid.coordinates[0]) / np.pi**2, atol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "bound"),
    [
        ({"shots": 10_000, "seed": 1}, 0.03),
        ({"method": pq.TrotterQITE(3), "tolerance": 1e-3}, 0.005),
    ],
)
def test_under_shots_and_other_methods(options, bound):
    (x,) = L.grid.coordinates
    assert worst_error(pq.steady_state(-L, source=2, **options).values[-1:], [x * (1 - x)]) < bound


def test_it_resumes_and_a_damped_wave_comes_to_rest(tmp_path):
    search = {"H": pq.wave(-L, 3.0), "source": 2, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(pq.SolveError):
        pq.steady_state(**search, device=failing(5, 2))
    (x,) = L.grid.coordinates
    assert_allclose(pq.steady_state(**search).values[-1], [x * (1 - x), 0 * x], atol=1e-7)


@pytest.mark.parametrize(
    ("H", "options", "reason"),
    [
        (-pq.laplacian(rod(5, "insulated")), {"source": 1e-3}, "net source"),
        (-pq.laplacian(rod(4, pq.Neumann(1))), {}, "net source"),
        (-L - 12, {"source": 1}, "mode that grows"),
        (pq.wave(-L), {"source": 1}, "oscillating"),
        (pq.derivative(rod(4, "periodic"), 1), {"initial": lambda x: sine(2 * x)}, "oscillating"),
        (-L, {"source": lambda t, x: np.sin(t)}, "changes by t"),
    ],
)
def test_it_says_why_there_is_none_before_any_circuit_runs(H, options, reason):
    with pytest.raises(ValueError, match=f"no steady state.*{reason}"):
        pq.steady_state(H, **options, device=forbidden)
