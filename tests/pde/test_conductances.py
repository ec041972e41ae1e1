import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

import pl_qite as pq
from tests.experiments import rod

HEATED = rod(4, ("zero", pq.Dirichlet(1.0)))
(X,) = HEATED.coordinates


def settled(operator):
    wall = operator.walls[0, 1] @ np.ones(operator.walls[0, 1].shape[1])
    return np.linalg.solve(operator.matrix().toarray(), -wall).reshape(operator.grid.shape)


def resistance(kappa, end, jumps=()):
    return integrate.quad(lambda x: 1 / kappa(x), 0, end, points=[j for j in jumps if j < end])[0]


def profile(kappa, jumps=()):
    return np.array([resistance(kappa, x, jumps) for x in X]) / resistance(kappa, 1, jumps)


def harmonic(values):
    return 2 / (1 / values[1:] + 1 / values[:-1])


@pytest.mark.parametrize("sampled", [False, True])
def test_a_density_stays_steady_where_its_diffusivity_vanishes(sampled):
    grid = rod(7, "reflecting", stretch=lambda s: s**3)
    v, kappa = (lambda x: -0.41 - x), (lambda x: x / 2)
    if sampled:
        v, kappa = v(*grid.coordinates), kappa(*grid.coordinates)
    run = pq.solve(-pq.transport(grid, v, kappa), lambda x: x**-0.82 * np.exp(-2 * x), 1.0)
    assert run.at(0.09)[-1] == pytest.approx(0.09**-0.82 * np.exp(-0.18), rel=0.02)


def test_a_velocity_that_vanishes_with_the_diffusivity_keeps_its_power_law():
    grid = rod(5, "reflecting", stretch=lambda s: s**2)
    rates, (x,) = pq.transport(grid, lambda x: -x / 2, np.square).matrix(), grid.coordinates
    steady = np.linalg.svd(rates.toarray())[2][-1]
    assert_allclose(steady / steady[-1], (x / x[-1]) ** -0.5, rtol=0.01)


@pytest.mark.parametrize(
    ("kappa", "jumps"),
    [
        (lambda x: x + 1e-3, ()),
        (np.sqrt, ()),
        (lambda x: 1e-4 + (x - 0.52) ** 2, (0.52,)),
        (lambda x: np.where(x < 0.475, 1, 1e-3), (0.475,)),
        (lambda x: 1e-3 if x < 0.01 else 1, (0.01,)),
        (lambda x: np.where(abs(x - 0.5) < 0.003, 1e-3, 1), (0.497, 0.503)),
    ],
)
def test_resistances_add_up_wherever_they_lie(kappa, jumps):
    assert_allclose(settled(pq.diffusion(HEATED, kappa)), profile(kappa, jumps), atol=5e-3)


@pytest.mark.parametrize("kappa", [lambda x: x + 1e-3, lambda x: (x + 0.03) ** 2])
def test_an_array_is_followed_along_a_steep_trend(kappa):
    assert_allclose(settled(pq.diffusion(HEATED, kappa(X))), profile(kappa), atol=0.03)


def test_readings_finer_than_the_grid_keep_a_layer_that_its_samples_miss():
    at = np.linspace(1, 0, 1001)
    readings = pd.Series(np.where(abs(at - 0.5) < 0.0105, 0.01, 1), at)
    meant = profile(lambda x: np.where(abs(x - 0.5) < 0.01, 0.01, 1), (0.49, 0.51))
    assert_allclose(settled(pq.diffusion(HEATED, readings)), meant, atol=5e-3)


@given(st.floats(0.05, 0.95), st.floats(-6, 6))
def test_a_layer_may_end_anywhere_along_either_axis(place, decades):
    def kappa(x):
        return np.where(x < place, 1, 10**decades)

    plate = pq.Grid(*rod(2, "insulated").axes, *HEATED.axes)
    operator = pq.diffusion(plate, lambda x, y: kappa(y))
    field = np.linalg.solve(operator.matrix().toarray(), -operator.walls[1, 1] @ np.ones(4))
    assert_allclose(field.reshape(4, -1), [profile(kappa, [place])] * 4, atol=0.02)


@pytest.mark.parametrize(
    "kappa",
    [
        np.where(X < 0.5, 1, 1e-3),
        np.exp(np.random.default_rng(0).normal(size=16)),
        lambda x: np.where(X < 0.5, 1, 1e-3),
        lambda x: 1 + x,
        lambda x: 1 + (x > np.median(x)) + x / x.max(),
    ],
)
def test_layers_of_samples_and_gentle_trends_keep_the_harmonic_mean(kappa):
    values = kappa(X) if callable(kappa) else kappa
    with pq.errors.holding_warnings():
        assert_allclose(pq.diffusion(HEATED, kappa).matrix().diagonal(1), harmonic(values) * 17**2)


def test_a_spline_that_dips_below_zero_between_samples_stays_a_diffusion():
    matrix = pq.diffusion(HEATED, interpolate.CubicSpline(X, 1e-3 + (X > 0.5))).matrix()
    assert matrix.diagonal(1).min() > 0


def test_a_ring_conducts_alike_both_ways_across_its_seam():
    matrix = pq.diffusion(rod(3, "periodic"), lambda x: 0.01 + x).matrix().toarray()
    assert_allclose(matrix, matrix.T)
    assert matrix[0, -1] == pytest.approx(64 / 8 / np.log(1.01 / 0.885), rel=1e-3)


def test_the_means_survive_pickling_and_products():
    H = pq.diffusion(HEATED, lambda x: x + 1e-3)
    again = pickle.loads(pickle.dumps(H))
    assert_allclose(type(H).of(H.grid, again.terms).matrix().toarray(), H.matrix().toarray())
