import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lsim

import pl_qite as pq
from tests.devices import forbidden
from tests.experiments import final, observed_order, rod, worst_error

GRID = rod(3)
H = -pq.laplacian(GRID) / 10
MODE, RATE = np.sin(np.pi * GRID.coordinates[0]), (18 * np.sin(np.pi / 18)) ** 2 / 10


def driven(times, frequency):
    """The response from rest to the source cos(frequency·t)·MODE."""
    times = np.asarray(times)
    amplitude = (np.exp(1j * frequency * times) - np.exp(-RATE * times)) / (RATE + 1j * frequency)
    return np.outer(amplitude.real, MODE)


@pytest.mark.filterwarnings("ignore:The estimated error")
def test_a_given_dt_is_second_order_in_the_source():
    def error(steps):
        values = final(H, 0, 1, dt=1 / steps, source=lambda t, x: np.cos(5 * t) * MODE)
        return worst_error([values], driven([1], 5))

    assert observed_order(error, [10, 20, 40]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("frequency", [0, 5, 40 * np.pi, 700])
@pytest.mark.parametrize("scale", [1e-150, 1, 1e150, 1j])
def test_dt_none_resolves_what_varies(frequency, scale):
    solution = pq.solve(H, 0, 1, source=lambda t, x: scale * np.cos(frequency * t) * MODE)
    exact = scale * driven(solution.times, frequency)
    assert abs(solution.values - exact).max() < 1e-6 * abs(exact).max()


def test_a_dt_that_misses_the_source_is_warned_of():
    with pytest.warns(pq.AccuracyWarning, match="follow the source"):
        pq.solve(H, 0, 1, dt=0.05, source=lambda t, x: np.cos(40 * np.pi * t))


def test_a_heater_switched_on_and_off_between_saved_times():
    solution = pq.solve(H, 0, 1, source=lambda t, x: MODE * (0.313 < t < 0.337))
    assert not solution.values[:7].any()
    exact = (np.exp(-RATE * 0.663) - np.exp(-RATE * 0.687)) / RATE * MODE
    assert_allclose(solution.values[-1], exact, rtol=1e-6)


@pytest.mark.parametrize("strength", [1e-12, 1e12])
def test_a_source_far_weaker_or_stronger_than_the_field(strength):
    solution = pq.solve(H, MODE, 60, source=strength * MODE)
    exact = np.outer(np.exp(-RATE * solution.times), MODE) + strength * driven(solution.times, 0)
    assert worst_error(solution.values, exact) < 1e-6
    assert_allclose(solution.norms, np.linalg.norm(exact, axis=1), rtol=1e-6)
    assert_allclose(solution.energies, RATE, rtol=1e-6)


@pytest.mark.parametrize("initial", [0, 1])
def test_trotter_follows_a_source(initial):
    options = {"source": lambda t, x: np.cos(t) * MODE, "method": pq.TrotterQITE(3)}
    solution = pq.solve(H, initial * MODE, 1, **options)
    exact = np.outer(initial * np.exp(-RATE * solution.times), MODE) + driven(solution.times, 1)
    assert worst_error(solution.values, exact) < 2e-3


def test_wall_values_scale_and_cancel_with_their_operator():
    laplacian = pq.laplacian(rod(3, (pq.Dirichlet(1), pq.Dirichlet(3))))
    weighted = pq.multiply(laplacian.grid, lambda x: 1 + x) @ laplacian
    assert_allclose(final(-2 * weighted, 0, 9), 1 + 2 * GRID.coordinates[0], rtol=1e-7)
    assert pq.solve(laplacian - laplacian, 1, 1).wires == [0, 1, 2]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda t, x, y: x, "source.*x, y"),
        (lambda t, x: x * (np.nan if t > 0.5 else 1), "source at t = 0.5.*finite"),
        (np.ones(7), "7 values"),
    ],
)
def test_a_bad_source_is_refused_up_front(source, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pq.solve(H, 1, 1, source=source, device=forbidden)


@pytest.mark.parametrize(("dt", "method"), [(1.0, None), (0.25, None), (None, pq.TrotterQITE(3))])
def test_a_pulse_inside_a_step_is_followed_or_shows_in_the_estimate(dt, method):
    run = {"source": lambda t, x: MODE * (0.9452 < t < 0.9648), "dt": dt, "method": method}
    exact = (np.exp(-RATE * 0.0352) - np.exp(-RATE * 0.0548)) / RATE * MODE
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = pq.solve(H, 0, 1, times=[1], **run)
    wrong = worst_error(solution.values, [exact])
    assert wrong <= solution.error_estimate[0]
    assert [str(w.message).endswith("leave it None.") for w in caught] == [True] * bool(dt)


def test_a_period_in_step_with_the_samples_is_not_taken_for_a_constant():
    frequency = 2 * np.pi * 640
    values = final(H, 0, 1, source=lambda t, x: (1 + np.cos(frequency * t)) * MODE)
    assert_allclose(values, (driven([1], 0) + driven([1], frequency))[0], rtol=1e-6)


@pytest.mark.parametrize("speed", [0, 3])
def test_a_logged_source(speed):
    times, readings = np.linspace(0, 1, 60), np.random.default_rng(0).random(60)
    drifting = H + speed * pq.derivative(rod(3), 1) / 10
    system = -drifting.matrix().toarray(), np.ones((8, 1)), np.eye(8), np.zeros((8, 1))
    exact = lsim(system, readings, times)[1][-1]
    values = final(drifting, 0, 1, source=lambda t, x: np.interp(t, times, readings))
    assert_allclose(values, exact, rtol=1e-6)
