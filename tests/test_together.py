"""Features that meet in one run, each against a closed form or a refusal."""

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from tests.experiments import dense_solution, listening, worst_error

DISC = pq.Grid(
    pq.Axis(samples=8, length=1.0, geometry="cylindrical"),
    pq.Axis(samples=12, length=2 * np.pi, geometry="angle", boundary="periodic"),
)


def rod(samples, boundary="zero", **more):
    return pq.Grid(pq.Axis(samples=samples, length=1.0, boundary=boundary), **more)


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_wall_that_changes_through_the_operator_is_refused_from_any_start(start):
    with pytest.raises(ValueError, match="Build the grid once"):
        pq.Stepper(lambda t: -pq.laplacian(rod(5, pq.Dirichlet(t))), start, 2.0)


def test_a_zero_field_stays_zero_under_a_varying_operator():
    L = pq.laplacian(rod(5))
    assert not pq.solve(lambda t: -(1 + t) * L, 0.0, 1.0, times=[1.0]).values.any()


def test_fluxes_of_a_history_need_its_times():
    """With walls at f = t, the field tends to t − x(1 − x)/2, whose flux is −1/2 at each wall."""
    L = pq.laplacian(rod(49, pq.Dirichlet(lambda t: t)))
    solution = pq.solve(-L, 0.0, 2.0, dt=1.0, times=[1.0, 2.0])
    with pytest.raises(ValueError, match="a time for each field"):
        L.flux(solution.values, (0, 0))
    assert L.flux(solution.values, (0, 0), solution.times) == pytest.approx(-0.5, rel=0.03)


def test_cartesian_names_on_a_polar_grid_are_doubted():
    with pytest.warns(pq.AccuracyWarning, match="along the angle"):
        pq.Stepper(-pq.laplacian(DISC), lambda x, y: x, 0.01)


def test_an_angle_wraps():
    solution = pq.solve(-pq.laplacian(DISC), lambda r, theta: r * np.sin(theta), 1.0, times=[0])
    assert solution.at(0.5, -np.pi / 2) == pytest.approx(-0.5)


def test_a_slit_between_two_samples_is_warned_of():
    with pytest.warns(pq.AccuracyWarning, match="gap at"):
        rod(15, inside=lambda x: abs(x - 0.53) > 0.02, edge="insulated")


def test_a_hole_between_four_samples_is_warned_of():
    axis = pq.Axis(samples=16, start=-1.0, length=2.0)
    with pytest.warns(pq.AccuracyWarning, match="gap at"):
        pq.Grid(axis, axis, inside=lambda x, y: np.hypot(x, y) > 0.08)


def test_a_field_at_its_baseline_has_no_grid_error():
    H = -pq.laplacian(rod(20, pq.Dirichlet(293.0)))
    solution = pq.solve(H, 293.0, 1.0, source=lambda t, x: 1.0 * (t > 0.5), baseline=293.0)
    assert solution.grid_error.max() < 0.01


@pytest.mark.extras
def test_readings_from_wall_to_wall_are_interpolated_even_if_as_many_as_the_samples():
    import pandas as pd

    grid, positions = rod(10), np.linspace(0, 1, 10)
    readings = pd.Series(positions, pd.Index(positions, name="x"))
    solution = pq.solve(-pq.laplacian(grid), readings, 1.0, times=[0])
    np.testing.assert_allclose(solution.values[0], grid.coordinates[0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
@pytest.mark.parametrize("mitigate", [True, "fold"])
def test_an_integral_is_mitigated(mitigate):
    def depolarise(gate, **_):
        qml.DepolarizingChannel(0.03, gate.wires[1])

    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): depolarise})
    device = pq.Hardware(
        qml.add_noise(qml.device("default.mixed", wires=2), noise), mitigate=mitigate
    )
    call = {"times": [0], "observables": {"sum": pq.Integral()}, "device": device}
    solution = pq.solve(-pq.laplacian(rod(4, "insulated")), [4, 1, 0, -1], 1.0, **call)
    assert solution.observed["sum"] == pytest.approx(1.0, rel=0.01)


def test_a_small_field_counts_in_a_relative_error():
    L = pq.laplacian(rod(7))
    run = pq.solve(pq.system([[-L, 0], [0, -L]]), [1e8, 1.0], 0.1, times=[0.1])
    assert pq.compare(run, run.values * [[1], [2]]).relative_error[0] > 0.3


def test_a_field_far_below_the_baseline_is_warned_of():
    L, arch = pq.laplacian(rod(16)), np.sin(np.pi * rod(16).coordinates[0])
    H, noisy = pq.system([[-L, 0], [0, -L]]), {"shots": 10_000, "seed": 1, "check_grid": False}
    with pytest.warns(pq.AccuracyWarning, match="swamps the field f1"):
        pq.solve(H, [300 * arch, 1e-6 * arch], 0.1, times=[0.1], baseline=300, **noisy)


def test_cartesian_fields_are_not_taken_for_polar_ones():
    box = pq.Grid(*[pq.Axis(3, length=7.0)] * 2)
    with pytest.raises(ValueError, match=r"Field of \(x, y\)"):
        pq.Stepper(-pq.laplacian(DISC), pq.outer(box, lambda x: x, 1.0), 1.0)
    runs = [pq.solve(-pq.laplacian(grid), 1.0, 1.0, times=[0]) for grid in (DISC, box)]
    with pytest.raises(ValueError, match="differ in their axes"):
        pq.compare(*runs)


@pytest.mark.extras
@pytest.mark.parametrize("names", [("vy", "vx"), ("v", "u"), ("U_y", "U_x")])
def test_a_velocitys_components_go_by_their_names(names):
    import xarray as xr

    plate = pq.Grid(*rod(4).axes * 2)
    parts = [(("x", "y"), np.full((4, 4), speed)) for speed in (0.0, 1.0)]
    named = pq.transport(plate, xr.Dataset(dict(zip(names, parts, strict=True))))
    assert (named.matrix() != pq.transport(plate, (1.0, 0.0)).matrix()).nnz == 0


@pytest.mark.extras
def test_a_factor_labelled_as_another_axis_is_doubted():
    import pandas as pd

    along_y = pd.Series([0.0, 1.0], pd.Index([0.0, 1.0], name="y"))
    with pytest.warns(pq.AccuracyWarning, match="axis x is labelled y"):
        pq.outer(pq.Grid(*rod(4).axes * 2), along_y, 1.0)


def test_a_steady_state_says_when_it_may_have_missed_a_pulse():
    with pytest.warns(pq.AccuracyWarning, match="brief pulse"):
        pq.steady_state(-pq.laplacian(rod(4, "insulated")), source=lambda t: 1.0 * (600 < t < 601))


def test_a_damped_string_sags_to_a_parabola():
    string = rod(100)
    run = pq.steady_state(pq.wave(-pq.laplacian(string), damping=0.5), source=-8.0)
    x = string.coordinates[0]
    np.testing.assert_allclose(run.values[-1, 0], -4 * x * (1 - x), atol=1e-6)


def test_a_square_wave_in_the_operator_takes_a_few_pieces_for_each_switch():
    L, calls = pq.laplacian(rod(3)), []

    def H(t):
        calls.append(t)
        return -0.2 * ((t * 120) % 1 < 0.25) * L

    run = pq.solve(H, lambda x: np.sin(np.pi * x), 1.0, times=[1.0], check_grid=False)
    assert run.at(0.5)[0] == pytest.approx(np.exp(-0.05 * (8 * np.sin(np.pi / 8)) ** 2))
    assert len(calls) < 150 * 240


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
def test_shot_noise_in_long_steps_makes_no_heat():
    H, method = -pq.laplacian(rod(8, "insulated")), pq.PoolQITE(long_steps=True)
    call = {"times": [1.0], "method": method, "shots": 10_000, "check_grid": False}
    totals = [pq.solve(H, 1.0, 1.0, seed=seed, **call).integral() for seed in range(2)]
    assert 0.85 < np.mean(totals) < 1.05  # each step's noise also takes a little away


def one_sided_noise(channel):
    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: channel(0.02, op.wires[1])})
    device = qml.add_noise(qml.device("default.mixed", wires=2, seed=1), noise)
    call = {"times": [0.3], "method": pq.PoolQITE(long_steps=True), "check_grid": False}
    H, start = -pq.laplacian(rod(4)), [0.5, 0.9, 0.2, 0.0]
    with listening() as messages:
        run = pq.solve(H, start, 0.3, device=pq.Hardware(device), shots=100_000, **call)
    return worst_error(run.values, dense_solution(H, start, [0.3])), messages


def test_noise_on_a_cnots_target_alone_is_mitigated():
    assert one_sided_noise(qml.DepolarizingChannel)[0] < 0.03


@pytest.mark.parametrize("channel", [qml.BitFlip, qml.AmplitudeDamping])
def test_a_bias_that_mitigation_leaves_in_the_norm_is_small_or_warned_of(channel):
    error, messages = one_sided_noise(channel)
    assert error < 0.05 or any("changed the norm" in message for message in messages)


def prepared(result):
    return qml.matrix(result.circuit, wire_order=result.wires)()[:, 0]


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
def test_a_circuit_within_a_budget_prepares_its_field():
    H, method = -pq.laplacian(rod(16)), pq.StaircaseQITE(max_cnots=5)
    run = pq.solve(
        H, lambda x: np.exp(-20 * (x - 0.4) ** 2), 0.1, dt=0.05, times=[0.1], method=method
    )
    np.testing.assert_allclose(prepared(run) * run.norms[0], run.values[0], atol=1e-7)


@pytest.mark.parametrize("method", [None, pq.PoolQITE(4)])
def test_an_ordinary_system_stays_in_the_callers_units_on_an_exact_device(method):
    L = pq.laplacian(rod(8))
    H, start = pq.system([[-L, 0], [-2, -0.1 * L]]), [lambda x: np.sin(np.pi * x), 0.0]
    run = pq.solve(H, start, 0.01, dt=1e-3, method=method)
    np.testing.assert_allclose(prepared(run) * run.norms[-1], run.values[-1].ravel(), atol=1e-7)
    factors = [step.norm_factor for step in run.steps]
    assert run.norms[0] * np.prod(factors) == pytest.approx(run.norms[-1])


def test_a_parent_species_that_has_died_out_is_named():
    L = pq.laplacian(rod(8))
    with pytest.warns(pq.AccuracyWarning, match="f0 has faded"):
        pq.solve(pq.system([[200 - L, 0], [-200, -0.1 * L]]), [np.exp, 0.0], 0.3)


def test_a_kappa_that_goes_by_index_is_taken_as_its_samples():
    def kappa(x):
        return np.where(np.indices(x.shape)[0] < len(x) // 2, 1.0, 0.1)

    given, sampled = (pq.diffusion(rod(16), k) for k in (kappa, kappa(np.ones(16))))
    np.testing.assert_allclose(given.matrix().toarray(), sampled.matrix().toarray())


def test_a_second_parameter_named_tau_does_not_take_the_time_from_the_first():
    run = pq.solve(0 * pq.laplacian(rod(3)), 0.0, 1.0, source=lambda s, tau: s + 2 * tau)
    np.testing.assert_allclose(run.values[-1], [1.0, 1.5, 2.0])
