"""The grid's own error, against equations that are solved in closed form."""

import pickle
import re

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pl_qite as pq
from tests.closed_forms import CASES, line
from tests.devices import failing
from tests.experiments import EXPERIMENTS, experiment, rod, sine

L = pq.laplacian(rod(3))
COARSE = {"H": -L, "initial": lambda x: sine(2 * x), "t_end": 0.1}
RATE = (18 * np.sin(np.pi / 9)) ** 2  # of that mode on the grid
strict = pytest.mark.filterwarnings("error::pl_qite.GridWarning")


def quickly(case):
    return {"times": [case.t_end], "dt": None if case.varies else case.t_end} if case.t_end else {}


def true_errors(times):
    return np.expm1((4 * np.pi**2 - RATE) * times)


@pytest.mark.parametrize("name", CASES)
def test_it_is_within_a_factor_of_two(name):
    case = CASES[name]
    solution = case.solved(case.sizes[1], **quickly(case))
    assert 0.5 < solution.grid_error[-1] / case.true_error(solution) < 2


def narrow_heater(samples):
    return pq.steady_state(
        -pq.laplacian(line(samples)), source=lambda x: 50.0 * (abs(x - 0.5) < 0.01)
    )


def plume(samples):
    H = -pq.transport(line(samples, length=1e4), 0.5, 1.0)
    return pq.solve(H, lambda x: np.exp(-((x - 2e3) ** 2) / 18e4), 1e4, dt=1e4, times=[1e4])


def fast_packet(samples):
    H = -0.5j * pq.laplacian(line(samples, "periodic", 40.0, start=-20.0))
    return pq.solve(H, lambda x: np.exp(-((x + 5) ** 2) / 2 + 5j * x), 2.0, dt=2.0, times=[2.0])


@strict
@pytest.mark.parametrize(
    ("run", "samples"), [(narrow_heater, 32), (plume, 128), (fast_packet, 128)]
)
def test_the_samples_that_a_warning_asks_for_will_do(run, samples):
    with pytest.warns(pq.GridWarning, match="check_grid=False") as caught:
        run(samples)
    enough = int(re.search(r"About (\d+) samples", str(caught[0].message))[1])
    assert run(enough).grid_error[-1] < 0.05


@pytest.mark.parametrize(
    "data",
    [
        {"source": lambda x: 1.0 * (abs(x - 0.3) < 1e-3)},
        {"source": lambda t, x: t * (abs(x - 0.3) < 1e-3)},
        {"initial": lambda x: 1.0 * (abs(x - 0.3) < 1e-3)},
        {"initial": sine, "H": pq.multiply(L.grid, lambda x: 1e4 * (abs(x - 0.3) < 1e-3)) - L},
    ],
)
def test_it_sees_what_falls_between_the_samples(data):
    problem = {"H": -L, "initial": 0.0, "t_end": 0.1, "times": [0.1]} | data
    with pytest.warns(pq.GridWarning):
        pq.solve(**problem)


@strict
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_experiments_are_resolved(name):
    assert pq.solve(*experiment(name), 1.0, times=[0.05, 1.0]).grid_error.max() < 0.005


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shots": 1000, "seed": 1},
        {
            "baseline": 300,
            "H": -pq.laplacian(rod(3, pq.Dirichlet(300))),
            "initial": lambda x: 300 + sine(2 * x),
        },
        {"method": pq.TrotterQITE(3), "dt": 1e-3},
        {"initial": sine(2 * L.grid.coordinates[0])},
        {"initial": lambda x: sine(2 * x) / np.linalg.norm(sine(2 * x))},
        {"H": pickle.loads(pickle.dumps(-pq.diffusion(L.grid, lambda x: 1 + 0 * x)))},
    ],
)
@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
def test_it_is_of_the_grid_whatever_the_method_and_the_form_of_the_data(options):
    solution = pq.solve(**COARSE | {"times": [0, 0.02, 0.05]} | options)
    assert_allclose(solution.grid_error, true_errors(solution.times), rtol=0.3)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(-8, 8), st.floats(-3, 3), st.integers(5, 20))
def test_it_does_not_depend_on_units(log_size, log_length, samples):
    def estimate(size, length):
        H = -(length**2) * pq.laplacian(line(samples, "insulated", length))
        return pq.solve(
            H, lambda x: size * (x / length) ** 3, 0.01, dt=0.01, times=[0.01]
        ).grid_error

    assert_allclose(estimate(10**log_size, 10**log_length), estimate(1, 1), rtol=1e-3)


def test_a_coefficient_whose_variable_has_changed_keeps_its_samples():
    operators = [-pq.diffusion(rod(5), lambda x: k + x) for k in (1, 9)]  # noqa: B023
    assert pq.solve(operators[0], sine, 0.1, times=[0.1]).grid_error[0] < 0.005


@strict
def test_a_field_that_does_not_spread_has_none():
    H = pq.multiply(rod(4), lambda x: 3.0 * (x < 0.41))
    assert not pq.solve(H, lambda x: 1.0 + (x < 0.6), 1, dt=1, times=[1]).grid_error.any()


def test_a_coarser_grid_serves_where_a_finer_one_would_cost_too_much():
    case = CASES["string"]
    solution = case.solved(100, times=[case.t_end])
    assert solution.grid_error[-1] == pytest.approx(case.true_error(solution), rel=0.2)


@strict
def test_it_changes_no_value_and_is_nan_where_it_is_not_estimated():
    unchecked = pq.solve(**COARSE, check_grid=False)
    with pytest.warns(pq.GridWarning):
        assert_array_equal(pq.solve(**COARSE).values, unchecked.values)
    plate, along = pq.Grid(*rod(2).axes * 2), np.arange(4.0)
    only_here = pq.Grid(
        pq.Axis(2, length=1.0, boundary=pq.Dirichlet(lambda t, y: along)), plate.axes[1]
    )
    for solution in (
        unchecked,
        pq.solve(qml.Z(0), [1, 1], 0.1),
        pq.solve(-pq.laplacian(only_here), 0, 0.1),
        pq.solve(-L, 1.0, 1e-3, method=pq.PoolQITE(3), dt=1e-4, times=[1e-3], simulate=False),
    ):
        assert np.isnan(solution.grid_error[solution.times > 0]).all()
        assert solution.grid_error.shape == solution.times.shape


def test_a_stepper_a_checkpoint_a_file_and_a_batch_keep_it(tmp_path):
    stepper = pq.Stepper(COARSE["H"], COARSE["initial"])
    for dt in (0.01, 0.02):
        stepper.step(dt)
    assert_allclose(stepper.solution().grid_error, true_errors(np.array([0, 0.01, 0.03])), 0.02)
    with pytest.raises(pq.SolveError):
        pq.solve(**COARSE, checkpoint=tmp_path / "run.npz", device=failing(3, 5))
    pq.solve(**COARSE, checkpoint=tmp_path / "run.npz")
    with pytest.warns(pq.GridWarning):
        loaded = pq.load(tmp_path / "run.npz")
    assert_allclose(loaded.grid_error, true_errors(loaded.times), rtol=0.02)
    with pytest.warns(pq.GridWarning, match="Run 0"):
        pq.solve_many([COARSE])


@strict
def test_a_steady_state_is_judged_by_its_answer_alone():
    grid = rod(3, ("zero", pq.Dirichlet(1.0)))
    settled = pq.steady_state(-pq.laplacian(grid), initial=lambda x: 1e3 * sine(3 * x))
    assert settled.grid_error[-1] < 1e-6 < 0.05 < settled.grid_error.max()
    with pytest.warns(UserWarning, match="balance"):
        balanced = pq.steady_state(
            -pq.laplacian(rod(4, "insulated")), source=lambda x: x**2 - 1 / 3
        )
    assert balanced.grid_error[-1] < 0.01


@pytest.mark.parametrize("mode", [1, 2])
def test_a_ground_state_has_that_of_its_energy(mode):
    found = pq.ground_state(-L, None if mode == 1 else COARSE["initial"])
    assert found.grid_error == pytest.approx(1 - found.energy / (mode * np.pi) ** 2, rel=0.02)


def test_a_coarse_oscillator_is_warned_of():
    grid = line(12, length=16.0, start=-8.0)
    H = pq.multiply(grid, lambda x: x**2 / 2) - pq.laplacian(grid) / 2
    with pytest.warns(pq.GridWarning, match="of the energy"):
        found = pq.ground_state(H)
    assert 0.5 < found.grid_error / abs(found.energy / 0.5 - 1) < 2
    assert np.isnan(pq.ground_state(H, check_grid=False).grid_error)


@pytest.mark.parametrize("name", ["ring", "decay chain", "disc", "Poisson"])
def test_compare_takes_a_solution_on_another_grid(name):
    case = CASES[name]
    coarse, fine = (case.solved(n, check_grid=False, **quickly(case)) for n in (10, 45))
    error = case.true_error(coarse)
    assert pq.compare(coarse, fine).relative_error[-1] == pytest.approx(error, rel=0.15)
    assert pq.compare(fine, coarse).relative_error[-1] == pytest.approx(error, rel=0.7)


def test_compare_says_what_does_not_match():
    run = pq.solve(-L, 1.0, 0.1, times=[0.1])
    assert pq.compare(run, 2 * run.values).relative_error == pytest.approx([0.5])
    for H, time, message in [
        (-L, 0.2, "no t = 0.1"),
        (-pq.laplacian(line(8, length=0.5)), 0.1, "outside the grid"),
        (-pq.laplacian(pq.Grid(*rod(2).axes * 2)), 0.1, "axes or fields"),
    ]:
        with pytest.raises(ValueError, match=message):
            pq.compare(run, pq.solve(H, 1.0, time, times=[time]))
