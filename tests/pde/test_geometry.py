"""Stretched axes, radii and drift, against closed forms."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import j0, jn_zeros

import pl_qite as pq
from tests.experiments import final, observed_order, rod, sine, worst_error
from tests.pde.test_equations import assert_second_order, wall_for_wave, wave


def stretch(u):
    return np.expm1(1.5 * u) / np.expm1(1.5)


K = jn_zeros(0, 1)[0]
BODIES = {"cylindrical": (K**2, lambda r: j0(K * r)), "spherical": (np.pi**2, np.sinc)}


@pytest.mark.parametrize("bend", [None, stretch])
@pytest.mark.parametrize("geometry", BODIES)
@pytest.mark.parametrize(
    "build", [pq.laplacian, lambda g: pq.diffusion(g, 1), lambda g: pq.transport(g, 0, 1)]
)
def test_a_cooling_cylinder_and_sphere(geometry, bend, build):
    rate, mode = BODIES[geometry]
    assert_second_order(
        lambda qubits: (-build(rod(qubits, geometry=geometry, stretch=bend)), None),
        lambda t, r: np.exp(-rate * t) * mode(r),
    )


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "robin"])
@pytest.mark.parametrize("form", ["laplacian", "transport", "product"])
def test_every_wall_and_operator_on_a_stretched_rod(kind, form):
    def problem(qubits):
        grid = rod(qubits, (wall_for_wave(kind, 0), wall_for_wave(kind, 1)), stretch=stretch)
        D, L, E = pq.derivative(grid, 1), pq.laplacian(grid), pq.multiply(grid, np.exp)
        return {
            "laplacian": -L,
            "transport": -pq.transport(grid, 1.0, 1.0) - D,
            "product": 1 + 2 * D - pq.multiply(grid, lambda x: np.exp(-x)) @ L @ E,
        }[form], None

    def error(size):
        H, _ = problem(size.bit_length() - 1)
        (x,) = H.grid.coordinates
        return worst_error([final(H, wave(0, x), 0.1)], [wave(0.1, x)])

    assert observed_order(error, [64, 128]) > 1.85


def test_a_stretched_ring():
    def problem(qubits):
        grid = rod(qubits, "periodic", stretch=lambda u: u + np.sin(2 * np.pi * u) / 20)
        return -pq.transport(grid, 0.3, 0.1), None

    assert_second_order(problem, lambda t, x: np.exp(-0.4 * np.pi**2 * t) * sine(2 * (x - 0.3 * t)))


def test_a_hollow_pipe_has_a_logarithmic_steady_state():
    axis = pq.Axis(
        6, start=1.0, length=2.0, geometry="cylindrical", boundary=("zero", pq.Dirichlet(1))
    )
    settled = pq.steady_state(-pq.laplacian(pq.Grid(axis))).values[-1]
    assert_allclose(settled, np.log(axis.coordinates) / np.log(3), atol=2e-5)


@pytest.mark.parametrize("geometry", BODIES)
def test_ground_states_norms_and_energies_weigh_samples_by_volume(geometry):
    (rate, mode), H = BODIES[geometry], -pq.laplacian(rod(6, geometry=geometry, stretch=stretch))
    found, shape = pq.ground_state(H), mode(H.grid.coordinates[0])
    assert found.energy == pytest.approx(rate, rel=1e-3)
    assert_allclose(found.state, shape / np.linalg.norm(shape), atol=2e-4)
    run = pq.solve(H, lambda r: 1 - r**2, 0.1)
    assert run.energies[0] == pytest.approx(
        {"cylindrical": 6, "spherical": 10.5}[geometry], rel=2e-3
    )
    for norm in (pq.CorrectedNorm(1), pq.CorrectedNorm(1, found)):
        assert_allclose(run.with_norm(norm).values, run.values, atol=1e-6)


def test_a_steady_boundary_layer_is_exact_at_a_peclet_number_of_six():
    grid = rod(4, ("zero", pq.Dirichlet(1)))
    speed, (x,) = 6 * 17, grid.coordinates
    settled = pq.steady_state(-pq.transport(grid, speed, 1.0)).values[-1]
    assert_allclose(settled, np.expm1(speed * x) / np.expm1(speed), atol=1e-8)


def test_fokker_planck_between_reflecting_walls_keeps_its_probability():
    grid = pq.Grid(pq.Axis(6, start=-1.0, length=2.0, boundary="reflecting"))
    run = pq.solve(-pq.transport(grid, lambda x: -4 * x, 1.0), lambda x: x > 0, 50)
    assert_allclose(run.integral(), 1, atol=1e-8)
    bell = np.exp(-2 * grid.coordinates[0] ** 2)
    assert_allclose(run.values[-1], bell / bell.mean() / 2, rtol=1e-6)


def test_a_square_pulse_under_pure_drift_stays_between_zero_and_one():
    run = pq.solve(-pq.transport(rod(7, "periodic"), 1.0), lambda x: abs(x - 0.25) < 0.1, 0.5)
    assert run.values.min() > -1e-7 and run.values.max() < 1 + 1e-7
    assert np.average(run.coordinates[0], weights=run.values[-1]) == pytest.approx(0.75, abs=2e-3)


@given(
    st.integers(0, 999), st.sampled_from([0, 0.01, 1]), st.sampled_from(["reflecting", "periodic"])
)
def test_transport_conserves_and_never_draws_a_sample_below_zero(seed, kappa, walls):
    rng = np.random.default_rng(seed)
    radius = rod(3, "reflecting", geometry="spherical", stretch=stretch)
    grid = pq.Grid(*radius.axes, *rod(2, walls).axes)
    H = -pq.transport(grid, 9 * rng.normal(size=(2, 8, 4)), kappa * rng.random((8, 4)))
    matrix = H.matrix().toarray()
    assert (matrix - np.diag(matrix.diagonal())).max() < 1e-12
    totals = pq.solve(H, rng.random((8, 4)), 1, times=[0, 1], dt=1).integral()
    assert totals[1] == pytest.approx(totals[0], rel=1e-7)


def test_insulated_walls_let_drift_through():
    assert_allclose(final(-pq.transport(rod(4, "insulated"), 1.0, 0.1), 1, 1), 1, atol=1e-7)


def test_a_stretched_operator_pickles_and_exports():
    H = -pq.laplacian(rod(3, stretch=lambda u: u**2, geometry="spherical"))
    assert pickle.loads(pickle.dumps(H)).grid == H.grid
    assert_allclose(qml.matrix(H.hamiltonian()), H.matrix().toarray(), atol=1e-8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rod(3, stretch=lambda u: u + sine(2 * u)), "rising"),
        (lambda: rod(3, stretch=lambda u: 2 * u), "gives 0 and 2"),
        (lambda: rod(3, stretch=2), "callable"),
        (lambda: rod(3, start=-1, geometry="spherical"), "start=-1"),
        (lambda: rod(3, "periodic", geometry="spherical"), "periodic"),
        (lambda: rod(3, geometry="polar"), "Unknown geometry"),
        (lambda: pq.Grid(*rod(2, geometry="spherical").axes * 2), "at most one radius"),
        (lambda: pq.transport(pq.Grid(*rod(2).axes * 2), 1.0), "each of the grid's 2 axes"),
        (lambda: pq.transport(rod(2), 1.0, -1), "not negative"),
    ],
)
def test_bad_geometry_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.extras
def test_a_sphere_a_wave_and_a_coupled_pair_agree_with_py_pde():
    import pde

    def theirs(cells, start, rate, t_end):
        class Equation(pde.PDEBase):
            def evolution_rate(self, state, t=0):
                curvatures = [
                    field.laplace(
                        {"value": 0}
                        if cells.dim == 1
                        else {"r-": {"derivative": 0}, "r+": {"value": 0}},
                        backend=backend,
                    )
                    for field in state
                ]
                return pde.FieldCollection(rate(state, curvatures))

        backend = "scipy" if cells.dim == 1 else "numba"
        state = pde.FieldCollection(
            [pde.ScalarField(cells, f(cells.axes_coords[0])) for f in start]
        )
        return (
            Equation()
            .solve(
                state,
                t_end,
                dt=2e-5 if t_end < 0.1 else 5e-4,
                solver="runge-kutta" if t_end > 0.1 else "euler",
                tracker=None,
                backend="numpy",
            )
            .data
        )

    def bump(x):
        return np.exp(-30 * (x - 0.4) ** 2) * x * (1 - x)

    L = pq.laplacian(rod(7))
    line = pde.CartesianGrid([(0, 1)], 96)
    ball = pde.SphericalSymGrid(1, 96)
    for H, cells, start, rate, t_end in [
        (
            pq.system([[-pq.laplacian(rod(7, geometry="spherical"))]]),
            ball,
            [bump],
            lambda f, c: c,
            0.01,
        ),
        (pq.wave(-L), line, [bump, np.zeros_like], lambda f, c: [f[1].copy(), c[0]], 0.2),
        (
            pq.system([[-L, 9], [-9, -L / 3]]),
            line,
            [bump, sine],
            lambda f, c: [c[0] - 9 * f[1], c[1] / 3 + 9 * f[0]],
            0.01,
        ),
    ]:
        ours = pq.solve(H, start, t_end).at(cells.axes_coords[0])[-1]
        assert worst_error(ours, theirs(cells, start, rate, t_end)) < 5e-3
