import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.experiments import final, rod

SQUARE = pq.Grid(*rod(5).axes * 2)
X, Y = np.meshgrid(*SQUARE.coordinates, indexing="ij")
DISC = 1.0 * (np.hypot(X - 0.25, Y - 0.75) < 0.15)
H = -pq.laplacian(SQUARE)


def disc(x, y):
    return 1.0 if np.linalg.norm([x - 0.25, y - 0.75]) < 0.15 else 0.0


def test_scalar_data_is_read_at_every_point():
    assert pq.solve(H, disc, 0.01, times=[0]).values.sum() == pytest.approx(77)


def test_scalar_coefficients_and_sources_are_read_at_every_point():
    for build in (pq.multiply, pq.diffusion):
        assert not (build(SQUARE, disc) - build(SQUARE, DISC)).matrix().nnz
    small = -pq.laplacian(pq.Grid(*rod(3).axes * 2))
    heater = np.vectorize(disc)(*np.meshgrid(*small.grid.coordinates, indexing="ij"))
    heated = final(small, 0, 0.01, source=lambda t, x, y: disc(x, y))
    assert heated.max() > 1e-3
    assert_allclose(heated, final(small, 0, 0.01, source=heater), atol=1e-9)


@pytest.mark.parametrize(
    "patch",
    [
        lambda t, y: float(np.linalg.norm([y - 7 / 9]) < 0.05),
        lambda t, y: float(np.all(abs(y - 7 / 9) < 0.05)),
        lambda t, y: float(np.array_equal(y, 7 * (1 / 9))),
    ],
)
def test_a_scalar_wall_value_is_read_at_every_point(patch):
    def heated(value):
        axis = pq.Axis(2, length=1.0, boundary=(pq.Dirichlet(value), "zero"))
        return final(-pq.laplacian(pq.Grid(axis, *rod(3).axes)), 0, 0.1)

    assert_allclose(heated(patch), heated(lambda t, y: np.eye(8)[6]), atol=1e-9)


def test_a_callable_that_ignores_its_coordinates_is_not_called_for_each():
    calls = []
    pq.multiply(SQUARE, lambda x, y: calls.append(1) or math.pi)
    assert len(calls) <= 3


def test_a_callable_may_change_its_arguments():
    def source(t, x):
        x -= 0.5
        return x

    line = -pq.laplacian(rod(3))
    expected = final(line, 0, 0.1, source=line.grid.coordinates[0] - 0.5)
    assert_allclose(final(line, 0, 0.1, source=source), expected, atol=1e-9)


def test_a_callable_that_reads_arrays_otherwise_than_points_warns():
    with pytest.warns(pq.AccuracyWarning, match="np.vectorize"):
        pq.multiply(SQUARE, lambda x, y: x * np.linalg.norm([x, y]))


@pytest.mark.parametrize(
    "whole", [lambda x, y: x / np.linalg.norm(x), lambda x, y: y - np.mean(y), lambda x, y: x.T]
)
def test_a_callable_that_means_the_whole_array_does_not(whole):
    assert_allclose(pq.multiply(SQUARE, whole).matrix().diagonal(), whole(X, Y).ravel())


@pytest.mark.parametrize(
    "build",
    [
        lambda: pq.diffusion(rod(5), lambda t: 1 + t),
        lambda: pq.multiply(SQUARE, lambda time, x: time * x),
    ],
)
def test_a_position_that_is_named_like_the_time_warns(build):
    with pytest.warns(pq.AccuracyWarning, match="gets a position, not the time"):
        build()
