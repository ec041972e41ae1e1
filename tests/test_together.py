"""Features that meet in one run, each against a closed form or a refusal."""

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq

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
