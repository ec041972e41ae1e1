"""Products of operators, against the product rule."""

import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import j0, jn_zeros

import pl_qite as pq
from pl_qite.pde.boundaries import Ghost, Wall
from tests.experiments import dense_solution, final, observed_order, rod, worst_error


class CloseZero(Wall):
    offset = 0.5

    def ghost(self, spacing):
        return Ghost(end=-1.0)


def dense(H):
    return H.matrix().toarray()


def test_a_squared_derivative_is_the_heat_equation():
    D = pq.derivative(rod(7), 1)
    assert final(-D @ D, lambda x: np.sin(np.pi * x), 0.1).max() == pytest.approx(0.3727, abs=1e-4)


def test_a_nested_coefficient_keeps_the_heat_in():
    D = pq.derivative(grid := rod(7, "insulated"), 1)
    H = -D @ pq.multiply(grid, lambda x: 1 + x) @ D
    assert final(H, lambda x: x, 0.1).mean() == pytest.approx(0.5, abs=1e-10)


def test_fokker_planck_keeps_its_probability_between_walls_that_let_none_through():
    grid = pq.Grid(pq.Axis(6, start=-1.0, length=2.0, boundary=pq.Robin(a=1, b=1)))
    H = -pq.derivative(grid, 1) @ pq.multiply(grid, lambda x: x) - pq.laplacian(grid)
    density, bell = final(H, 0.5, 5000.0), np.exp(-(grid.coordinates[0] ** 2) / 2)
    assert 2 * density.mean() == pytest.approx(1, abs=1e-7)
    assert_allclose(density, bell / bell.mean() / 2, atol=1e-4)


def test_a_spike_spreads_as_it_does_under_the_laplacian():
    D, spike = pq.derivative(grid := rod(6, ("zero", "insulated")), 1), np.eye(64)[20]
    assert_allclose(
        final(-D @ D, spike, 0.01), dense_solution(-pq.laplacian(grid), spike, [0.01])[0]
    )


def test_layers_inside_a_product_reach_the_exact_steady_state():
    grid = rod(4, (pq.Robin(a=1, b=0, value=1), pq.Robin(a=1, b=0)))
    (x,), D = grid.coordinates, pq.derivative(grid, 1)
    H = -D @ pq.multiply(grid, np.where(x < 0.5, 1.0, 4.0)) @ D
    assert_allclose(final(H, 0, 5), np.where(x < 0.5, 1 - 1.6 * x, 0.4 * (1 - x)), atol=1e-7)


def test_a_cylinder_written_as_a_product_cools_as_bessels_function():
    def error(size):
        grid, k = rod(size.bit_length() - 1, ("insulated", "zero")), jn_zeros(0, 1)[0]
        (r,), D = grid.coordinates, pq.derivative(grid, 1)
        H = -pq.multiply(grid, 1 / r) @ D @ pq.multiply(grid, r) @ D
        return abs(final(H, j0(k * r), 0.1) - np.exp(-0.1 * k**2) * j0(k * r)).max()

    assert observed_order(error, [16, 32, 64]) == pytest.approx(2, abs=0.1)


WALLS = st.sampled_from(
    [
        "zero",
        "insulated",
        "linear",
        CloseZero(),
        pq.Dirichlet(0.7),
        pq.Neumann(-0.4),
        pq.Robin(a=2, b=1, value=0.5),
    ]
)
RATES = st.lists(st.sampled_from([-0.6, 0.0, 0.5]), min_size=2, max_size=2)


@given(st.data(), st.integers(1, 2))
def test_a_random_product_converges_to_its_expansion_at_second_order(data, dimensions):
    """With coefficients exp(k·x), moving one to the left turns each ∂ that it passes into ∂ + k."""
    walls = [data.draw(st.tuples(WALLS, WALLS)) for _ in range(dimensions)]
    axes = data.draw(st.lists(st.integers(0, dimensions - 1), min_size=1, max_size=2))
    rates = np.array([data.draw(RATES)[:dimensions] for _ in range(len(axes) + 1)])

    def gap(qubits):
        grid = pq.Grid(*(pq.Axis(qubits, length=1, boundary=pair) for pair in walls))
        x = np.array(np.meshgrid(*grid.coordinates, indexing="ij"))
        M = [pq.multiply(grid, np.exp(np.tensordot(k, x, 1))) for k in (*rates, rates.sum(axis=0))]
        D = [pq.derivative(grid, 1, axis) for axis in axes]
        product = functools.reduce(operator.matmul, [*sum(zip(M, D, strict=False), ()), M[-2]])
        k = [rates[place + 1 :, axis].sum() for place, axis in enumerate(axes)]
        expansion = D[0] + k[0]
        if len(axes) == 2:
            both = pq.derivative(grid, 2, axes[0]) if axes[0] == axes[1] else D[0] @ D[1]
            expansion = both + k[1] * D[0] + k[0] * D[1] + k[0] * k[1]
        start = 1.0 * (x[0] < 0.5)
        ours, theirs = (
            pq.reference(-pq.laplacian(grid) - 0.1 * H, start, [0.1])
            for H in (product, M[-1] @ expansion)
        )
        return worst_error(ours, theirs)

    coarse, fine = (gap(qubits - dimensions) for qubits in (6, 7))
    assert fine < max(coarse / 3, 1e-9)
    assert fine < 1e-3


@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_a_mixed_derivative_between_walls_with_values(kind):
    def exact(t, x, y):
        return np.exp(0.5 * x - y + 0.85 * t)

    def wall(axis, end):
        def value(t, along):
            return exact(t, *((end, along) if axis == 0 else (along, end)))

        if kind == "dirichlet":
            return pq.Dirichlet(value)
        return pq.Neumann(lambda t, along: (2 * end - 1) * (0.5, -1)[axis] * value(t, along))

    def error(size):
        pairs = [(wall(axis, 0), wall(axis, 1)) for axis in (0, 1)]
        grid = pq.Grid(*(pq.Axis(size.bit_length() - 1, length=1, boundary=p) for p in pairs))
        H = -pq.laplacian(grid) - 0.8 * pq.derivative(grid, 1, 0) @ pq.derivative(grid, 1, 1)
        x, y = np.meshgrid(*grid.coordinates, indexing="ij")
        return abs(final(H, exact(0, x, y), 0.2) - exact(0.2, x, y)).max()

    assert observed_order(error, [8, 16, 32]) > 1.8


@pytest.mark.parametrize("boundary", ["zero", "insulated", "linear", pq.Robin(a=1, b=2)])
def test_higher_orders_apply_the_condition_to_the_second_derivative(boundary):
    D, L = (pq.derivative(rod(4, boundary), order) for order in (1, 2))
    for ours in (D @ D @ D @ D, L @ L, pq.derivative(L.grid, 4)):
        assert_allclose(dense(ours), dense(L) @ dense(L), atol=1e-8)
    for ours in (L @ D, pq.derivative(L.grid, 3)):
        assert_allclose(dense(ours), dense(D) @ dense(L), atol=1e-9)


def test_products_on_a_ring_are_those_of_the_matrices():
    grid = pq.Grid(*rod(3, "periodic").axes, *rod(2).axes)
    D, M = pq.derivative(grid, 1), pq.multiply(grid, lambda x, y: 2 + np.sin(7 * x) * y)
    across = pq.derivative(grid, 1, 1)
    for factors in [(D, D), (D, M, D), (across, M, D, D)]:
        expected = functools.reduce(operator.matmul, map(dense, factors))
        assert_allclose(dense(functools.reduce(operator.matmul, factors)), expected, atol=1e-10)


def test_a_symmetrised_product_stays_hermitian():
    D, X = pq.derivative(rod(4), 1), pq.multiply(rod(4), np.exp)
    assert "non-Hermitian" not in repr(1j * (D @ X + X @ D) - X @ D @ X @ D @ X)


def test_a_product_that_needs_an_unknown_condition_warns():
    L, M = pq.laplacian(rod(4, "insulated")), pq.multiply(rod(4, "insulated"), np.exp)
    with pytest.warns(pq.AccuracyWarning, match="order 4 along axis 0.*second condition"):
        beam = L @ M @ L
    assert_allclose(dense(beam), dense(L) @ dense(M) @ dense(L), atol=1e-7)
    supported = pq.laplacian(rod(4)) @ pq.multiply(rod(4), np.exp) @ pq.laplacian(rod(4))
    assert "non-Hermitian" not in repr(supported)


def test_a_refusal_names_what_was_written():
    grid = rod(3, pq.Dirichlet(1))
    with pytest.raises(ValueError, match=r"^derivative\(grid, 4\) has no clear meaning"):
        pq.derivative(grid, 4)
    with pytest.raises(ValueError, match=r"^This product has no clear meaning.*order 3"):
        pq.derivative(grid, 1) @ pq.laplacian(grid)
