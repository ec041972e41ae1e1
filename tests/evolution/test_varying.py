"""H as a callable of time."""

import functools
import itertools

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pl_qite as pq
from tests.devices import failing, forbidden
from tests.experiments import errors, final, listening, observed_order, rod, sine, worst_error

L = pq.laplacian(rod(3))
RATE = (18 * np.sin(np.pi / 18)) ** 2


def sweep(t):
    return (1 - t) * (qml.X(0) + qml.X(1)) + 2 * t * qml.Z(0) @ qml.Z(1)


def swept(times):
    rate = lambda t, f: -qml.matrix(sweep(t), [0, 1]) @ f  # noqa: E731
    return solve_ivp(rate, (0, 1), np.arange(4.0) + 0j, t_eval=times, rtol=1e-10, atol=1e-12).y.T


def test_a_diffusivity_that_varies_in_time_converges_at_second_order():
    def error(spacings):
        L = pq.laplacian(rod(spacings.bit_length() - 1))
        exact = np.exp(-(np.pi**2) * (0.2 + np.sin(4) / 40)) * sine(L.grid.coordinates[0])
        return worst_error([final(lambda t: -(1 + np.cos(20 * t) / 2) * L, sine, 0.2)], [exact])

    assert observed_order(error, [9, 17, 33]) == pytest.approx(2, abs=0.05)


def test_a_given_dt_is_second_order_and_its_error_is_estimated():
    def error(steps):
        with listening() as messages:
            run = pq.solve(sweep, np.arange(4), 1, dt=1 / steps, times=[1])
        (wrong,) = errors(run.values, swept([1]))
        assert wrong <= run.error_estimate[0] < 1.5 * wrong
        assert ["follow H" in message for message in messages] == [True] * (
            run.error_estimate[0] > 0.01
        ).item()
        return wrong

    assert observed_order(error, [4, 8, 16]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("method", "bound"), [(None, 1e-4), (pq.PoolQITE(2), 0.01), (pq.TrotterQITE(2), 0.01)]
)
def test_the_steps_follow_it_under_every_method(method, bound):
    run = pq.solve(sweep, np.arange(4), 1, times=[0.5, 1], method=method, dt=method and 0.01)
    exact = swept(run.times)
    assert worst_error(run.values, exact) < bound
    assert_allclose(pq.reference(sweep, np.arange(4), run.times), exact, rtol=1e-6)
    last = exact[-1].real / np.linalg.norm(exact[-1])
    assert run.energies[-1] == pytest.approx(last @ qml.matrix(sweep(1)).real @ last, abs=0.02)


def test_a_switch_inside_a_step_and_wall_values_that_scale_with_it():
    L = pq.laplacian(rod(3, pq.Dirichlet(2)))
    problem = {
        "H": lambda t: -(0.1 + (t > 0.123)) * L,
        "initial": lambda x: 2 + sine(x),
        "times": [0.3],
    }
    exact = 2 + np.exp(-RATE * (0.03 + 0.177)) * sine(L.grid.coordinates[0])
    assert_allclose(pq.solve(**problem, t_end=0.3).values[0], exact, rtol=1e-5)
    assert_allclose(pq.reference(**problem)[0], exact, rtol=1e-6)


def test_with_a_source_shots_and_a_checkpoint(tmp_path):
    problem = {"initial": 0, "source": lambda t, x: t * sine(x), "times": [0.2, 0.4]}
    run = problem | {"t_end": 0.4, "shots": 10_000, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(pq.SolveError):
        pq.solve(lambda t: -t * L, **run, device=failing(4, 12))
    with pytest.raises(ValueError, match="H or the source differs"):
        pq.solve(lambda t: -(t + (0.1 < t < 0.12)) * L, **run, device=forbidden)
    solution = pq.solve(lambda t: -t * L, **run)
    assert worst_error(solution.values, pq.reference(lambda t: -t * L, **problem)) < 0.03


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: pq.solve(lambda t: -pq.laplacian(rod(2 + (t > 0.5))), 1, 1, device=forbidden),
            "Build the grid once",
        ),
        (lambda: pq.solve(lambda t: 1 + t, 1, 1), "callable of t that returns one"),
        (lambda: pq.solve(lambda t: -t * L, 1, 1, norm=pq.CorrectedNorm()), "varies in time"),
        (lambda: pq.ground_state(sweep), "constant H"),
        (lambda: pq.steady_state(sweep), "constant H"),
    ],
)
def test_what_does_not_apply_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("cycles", [10, 20, 64])
def test_a_cycle_in_step_with_the_saved_times_is_followed(cycles):
    settled = final(lambda t: -0.2 * np.sin(cycles * np.pi * t) ** 2 * L, sine, 1.0)
    assert_allclose(settled, np.exp(-RATE / 10) * sine(L.grid.coordinates[0]), rtol=1e-6)


def test_a_resonant_drive_turns_a_spin():
    def H(t):
        return 1j * (40 * np.pi * qml.Z(0) + 2 * np.cos(80 * np.pi * t) * qml.X(0))

    assert_allclose(abs(final(H, [1, 0], 1.0)), [np.cos(1), np.sin(1)], atol=1e-4)


@pytest.mark.parametrize(
    ("strength", "breaks"),
    [
        (lambda t: 300.0 * (0.4 < t < 0.402), [0.4, 0.402]),
        (lambda t: np.interp(t, [0, 0.13, 0.4, 0.41, 1], [0, 3, 1, 9, 0]), [0.13, 0.4, 0.41]),
        (lambda t: 1 + np.sin(6 * t), []),
    ],
)
@pytest.mark.parametrize("qubits", [3, 8])
def test_pulses_and_kinks_in_a_coefficient_that_is_built_anew(strength, breaks, qubits):
    grid = rod(qubits)
    (x,), base = grid.coordinates, -1e-4 * pq.laplacian(grid)
    exact, matrix = sine(x), base.matrix()
    for start, end in itertools.pairwise([0, *breaks, 1]):
        span = start + 1e-12, end - 1e-12
        rate = lambda t, f: -matrix @ f - strength(t) * x * f  # noqa: E731
        exact = solve_ivp(rate, span, exact, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    found = final(lambda t: base + pq.multiply(grid, lambda x: strength(t) * x), sine, 1.0)
    assert worst_error([found], [exact]) < 1e-6


def test_a_smooth_H_is_built_only_a_few_times(monkeypatch):
    built, of = [], pq.GridOperator.of.__func__
    monkeypatch.setattr(pq.GridOperator, "of", classmethod(lambda *a: built.append(a) or of(*a)))
    run = pq.solve(lambda t: -pq.diffusion(rod(3), lambda x: 1 + x * np.sin(6 * t) ** 2), sine, 0.5)
    assert len(built) < 40
    (x,) = L.grid.coordinates
    on, off = (pq.diffusion(L.grid, 1 + s * x).matrix() for s in (1, 0))
    rate = lambda t, f: (off + np.sin(6 * t) ** 2 * (on - off)) @ f  # noqa: E731
    nearly = solve_ivp(rate, (0, 0.5), sine(x), rtol=1e-8, atol=1e-12).y[:, -1]
    assert worst_error(run.values[-1:], [nearly]) < 2e-3  # κ's harmonic mean is not quite linear


def test_an_H_that_keeps_what_it_has_built():
    @functools.cache
    def phase(on):
        return 1 - pq.diffusion(rod(3), lambda x: 0.1 + on + 0 * x)

    exact = np.exp(-0.3 - RATE * (0.03 + 0.177)) * sine(L.grid.coordinates[0])
    assert_allclose(final(lambda t: phase(t > 0.123), sine, 0.3), exact, rtol=1e-8)


def test_a_coefficient_that_goes_wrong_later_is_refused_before_any_circuit():
    with pytest.raises(ValueError, match="not negative"):
        pq.solve(lambda t: -pq.diffusion(rod(3), 1 - t), 1, 2, device=forbidden)
