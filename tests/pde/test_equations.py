"""Equations with closed-form solutions, solved with default settings."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pl_qite as pq
from tests.experiments import dense_solution, final, observed_order, rod, worst_error


def assert_second_order(problem, exact, t_end=0.1, largest_error=2e-3):
    """`problem(qubits)` gives H and the source, and `exact(t, x)` the continuous solution."""
    errors = {}
    for qubits in (4, 5, 6):
        H, source = problem(qubits)
        (x,) = H.grid.coordinates
        values = final(H, exact(0, x), t_end, source=source)
        errors[2**qubits] = worst_error([values], [exact(t_end, x)])
    assert observed_order(errors.get, list(errors)) == pytest.approx(2, abs=0.2)
    assert errors[64] < largest_error


@pytest.mark.parametrize(
    ("method", "initial", "coefficient"),
    [
        (None, 1, lambda k: 4 / k),
        (pq.TrotterQITE(6), lambda x: x * (1 - x), lambda k: 8 / k**3),
    ],
)
def test_a_rod_converges_to_its_fourier_series(method, initial, coefficient):
    def error(spacings):
        grid, k = rod(spacings.bit_length() - 1), np.pi * np.arange(1, 99, 2)
        series = np.sin(np.outer(grid.coordinates[0], k)) @ (coefficient(k) * np.exp(-(k**2) / 50))
        dt = method and 0.1 / spacings**2
        return abs(final(-pq.laplacian(grid), initial, 0.02, method=method, dt=dt) - series).max()

    assert observed_order(error, [17, 33, 65]) == pytest.approx(2, abs=0.1)


def wave(t, x):
    return np.exp(-4 * t) * np.sin(2 * x + 0.3)


def wall_for_wave(kind, x):
    def outward_slope(t):
        return (2 * x - 1) * 2 * np.exp(-4 * t) * np.cos(2 * x + 0.3)

    return {
        "dirichlet": pq.Dirichlet(lambda t: wave(t, x)),
        "neumann": pq.Neumann(outward_slope),
        "robin": pq.Robin(a=2, b=0.5, value=lambda t: 2 * wave(t, x) + 0.5 * outward_slope(t)),
    }[kind]


@pytest.mark.parametrize(
    "kinds", list(itertools.product(["dirichlet", "neumann", "robin"], repeat=2))
)
def test_each_moving_wall_at_each_end(kinds):
    walls = wall_for_wave(kinds[0], 0), wall_for_wave(kinds[1], 1)
    assert_second_order(lambda qubits: (-pq.laplacian(rod(qubits, walls)), None), wave)


@pytest.mark.parametrize(
    ("walls", "shape"),
    [
        (("linear", "insulated"), lambda x: np.sin(np.pi * x / 2)),
        (("insulated", "linear"), lambda x: np.cos(np.pi * x / 2)),
    ],
)
def test_linear_and_insulated_walls_at_each_end(walls, shape):
    assert_second_order(
        lambda qubits: (-pq.laplacian(rod(qubits, walls)), None),
        lambda t, x: 1 + np.exp(-t * np.pi**2 / 4) * shape(x),
    )


def test_a_graded_coefficient_with_a_source_and_a_flux():
    def problem(qubits):
        grid = rod(qubits, (wall_for_wave("neumann", 0), wall_for_wave("dirichlet", 1)))
        H = -pq.diffusion(grid, lambda x: 1 + x)
        return H, lambda t, x: 4 * x * wave(t, x) - 2 * np.exp(-4 * t) * np.cos(2 * x + 0.3)

    assert_second_order(problem, wave)


def test_a_source_from_a_zero_field():
    def source(t, x):
        return (9 * np.cos(9 * t) + np.pi**2 * np.sin(9 * t)) * np.sin(np.pi * x)

    assert_second_order(
        lambda qubits: (-pq.laplacian(rod(qubits)), source),
        lambda t, x: np.sin(9 * t) * np.sin(np.pi * x),
    )


def test_advection_and_diffusion():
    def problem(qubits):
        grid = rod(qubits, "periodic")
        return pq.derivative(grid, 1) - 0.1 * pq.laplacian(grid), None

    assert_second_order(
        problem, lambda t, x: np.exp(-0.4 * np.pi**2 * t) * np.sin(2 * np.pi * (x - t))
    )


def test_a_fourth_order_equation():
    assert_second_order(
        lambda qubits: (0.1 * pq.derivative(rod(qubits), 4), None),
        lambda t, x: np.exp(-0.1 * np.pi**4 * t) * np.sin(np.pi * x),
    )


def test_fokker_planck_follows_the_ornstein_uhlenbeck_density():
    def problem(qubits):
        grid = pq.Grid(pq.Axis(qubits + 1, start=-6, length=12))
        return -pq.derivative(grid, 1) @ pq.multiply(grid, lambda x: x) - pq.laplacian(grid), None

    def density(t, x):
        return norm.pdf(x, np.exp(-t), np.sqrt(1 - 0.5 * np.exp(-2 * t)))

    assert_second_order(problem, density, t_end=0.5)


def test_two_materials_reach_the_exact_steady_state():
    grid = rod(4, (pq.Robin(a=1, b=0, value=1), pq.Robin(a=1, b=0)))
    (x,) = grid.coordinates
    H = -pq.diffusion(grid, np.where(x < 0.5, 1.0, 4.0))
    assert_allclose(final(H, 0, 5), np.where(x < 0.5, 1 - 1.6 * x, 0.4 * (1 - x)), atol=1e-7)


@pytest.mark.parametrize("qubits", [(6,), (8,), (4, 4), (5, 5)])
def test_insulated_walls_conserve_the_total(qubits):
    grid = pq.Grid(*(pq.Axis(count, length=1, boundary="insulated") for count in qubits))
    H = -pq.diffusion(grid, lambda *x: 1 + sum(x))
    values = pq.solve(H, lambda *x: np.exp(-30 * (x[0] - 0.6 * x[-1] ** 2) ** 2), 0.1).values
    totals = values.reshape(21, -1).sum(axis=1)
    assert_allclose(totals, totals[0], rtol=1e-12)
    assert np.ptp(values[-1]) < np.ptp(values[0]) / 2


@pytest.mark.parametrize(("qubits", "t_end"), [((5, 5), 0.05), ((10,), 100)])
def test_neither_truncation_nor_stiffness_leaks_the_total(qubits, t_end):
    grid = pq.Grid(*(pq.Axis(count, length=1, boundary="insulated") for count in qubits))
    values = pq.solve(-pq.laplacian(grid), lambda *x: sum(x) < 0.37, t_end).values
    assert_allclose(values.reshape(21, -1).sum(axis=1), values[0].sum().round(), rtol=2e-12)


def test_an_inward_flux_and_a_source_fill_an_insulated_rod_without_end():
    grid = rod(4, (pq.Neumann(2.0), pq.Neumann(1.0)))
    solution = pq.solve(-0.5 * pq.laplacian(grid), 0, 100, source=0.25)
    assert_allclose(solution.values.mean(axis=1), (0.5 * 3 + 0.25) * solution.times, rtol=1e-9)


def test_a_wall_value_may_vary_along_the_wall():
    def exact(t, x, y):
        return x**2 * y + 2 * t * y  # which the stencil differentiates exactly

    grid = pq.Grid(
        pq.Axis(3, length=1, boundary=("insulated", pq.Dirichlet(lambda t, y: exact(t, 1, y)))),
        pq.Axis(2, length=2, boundary=("zero", pq.Neumann(lambda t, x: x**2 + 2 * t))),
    )
    x, y = np.meshgrid(*grid.coordinates, indexing="ij")
    assert_allclose(final(-pq.laplacian(grid), exact(0, x, y), 0.3), exact(0.3, x, y), atol=1e-7)


PAYOFFS = {
    "call": lambda s: np.maximum(s - 75, 0),
    "put": lambda s: np.maximum(75 - s, 0),
    "bull spread": lambda s: np.clip(s - 50, 0, 50),
    "bear spread": lambda s: np.clip(100 - s, 0, 50),
    "straddle": lambda s: abs(s - 75),
    "strangle": lambda s: np.maximum(50 - s, 0) + np.maximum(s - 100, 0),
}


def black_scholes():
    grid = pq.Grid(pq.Axis(6, length=150, boundary="linear"))
    S = pq.multiply(grid, lambda s: s)
    return 0.04 - 0.02 * S @ S @ pq.derivative(grid, 2) - 0.04 * S @ pq.derivative(grid, 1)


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_black_scholes_with_three_qubit_gates(payoff):
    H = black_scholes()
    initial = PAYOFFS[payoff](H.grid.coordinates[0])
    solution = pq.solve(H, initial, 3, method=pq.StaircaseQITE(3))
    assert (
        pq.compare(solution, dense_solution(H, initial, solution.times)).fidelity.min() > 1 - 1e-6
    )


@pytest.mark.parametrize("method", [None, pq.StaircaseQITE(3), pq.TrotterQITE(6)])
def test_a_call_has_its_closed_form_price(method):
    H, spread = black_scholes(), 0.2 * np.sqrt(3)
    s = H.grid.coordinates[0][1:]
    d = (np.log(s / 75) + 0.06 * 3) / spread
    price = s * norm.cdf(d) - 75 * np.exp(-0.12) * norm.cdf(d - spread)
    assert abs(final(H, PAYOFFS["call"], 3, method=method)[1:] - price).max() < 0.2


@pytest.mark.extras
def test_a_plate_with_mixed_walls_and_a_source_agrees_with_py_pde():
    import pde
    from scipy.interpolate import RegularGridInterpolator

    pde.config["default_backend"] = "numpy"
    cells = pde.CartesianGrid([(0, 1), (0, 2)], [48, 96])
    walls = {
        "x-": {"value": 1.0},
        "x+": {"derivative": 0.5},
        "y-": {"derivative": 0.0},
        "y+": {"type": "mixed", "value": 2.0, "const": 1.0},
    }
    heater = pde.ScalarField.from_expression(cells, "3 * exp(-4 * (x - 0.5)**2 - (y - 1)**2)")

    class Plate(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            return 0.5 * state.laplace(walls, backend="scipy") + heater

    theirs = Plate().solve(pde.ScalarField(cells), 0.2, dt=1e-4, tracker=None, backend="numpy")
    between = RegularGridInterpolator(cells.axes_coords, theirs.data, "cubic")

    def difference(qubits):
        grid = pq.Grid(
            pq.Axis(qubits, length=1, boundary=(pq.Dirichlet(1), pq.Neumann(0.5))),
            pq.Axis(qubits, length=2, boundary=("insulated", pq.Robin(a=2, b=1, value=1))),
        )
        x, y = np.meshgrid(*grid.coordinates, indexing="ij")
        source = 3 * np.exp(-4 * (x - 0.5) ** 2 - (y - 1) ** 2)
        ours = final(-0.5 * pq.laplacian(grid), 0, 0.2, source=source)
        return worst_error([ours], [between((x, y))])

    assert difference(5) < min(5e-4, difference(4) / 3)
