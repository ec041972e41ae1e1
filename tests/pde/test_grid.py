import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq


@pytest.mark.parametrize(
    ("boundary", "length", "first"),
    [
        ("zero", 6.5, 0.1),
        ("periodic", 6.4, 0.0),
        ("insulated", 6.4, 0.05),
        ("linear", 6.3, 0.0),
        (pq.Robin(a=1, b=1), 6.4, 0.05),
        ((pq.Dirichlet(2), pq.Neumann(1)), 6.45, 0.1),
        (("linear", "zero"), 6.4, 0.0),
    ],
)
def test_where_the_walls_and_samples_lie(boundary, length, first):
    axis = pq.Axis(6, spacing=0.1, start=-2.0, boundary=boundary)
    assert axis.length == pytest.approx(length)
    assert_allclose(axis.coordinates, -2 + first + 0.1 * np.arange(64), atol=1e-14)
    assert pq.Axis(6, length=length, boundary=boundary).spacing == pytest.approx(0.1)


def test_axes_may_differ_in_everything():
    grid = pq.Grid(pq.Axis(3, length=9.0), pq.Axis(1, spacing=2, boundary="periodic"))
    assert (grid.shape, grid.wires) == ((8, 2), [0, 1, 2, 3])
    assert [list(points) for points in grid.coordinates] == [list(range(1, 9)), [0, 2]]


def test_names_and_counts_are_read_forgivingly():
    given = pq.Axis(np.int64(3), length=np.float32(1), boundary=[" Zero", "INSULATED "])
    assert given == pq.Axis(3, length=1.0, boundary=("zero", "insulated"))


def test_a_repr_rebuilds_the_grid():
    walls = ("zero", pq.Robin(a=1, b=2, value=3))
    grid = pq.Grid(pq.Axis(2, spacing=0.5, start=1, boundary=walls, encoding="gray"))
    assert eval(repr(grid), vars(pq)) == grid


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"qubits": 64}, "64 samples, pass qubits=6"),
        ({"qubits": 0}, "at least 1, got 0"),
        ({"qubits": 2.5}, "whole number"),
        ({"spacing": 0.1}, "exactly one of spacing and length"),
        ({"length": None}, "exactly one of spacing and length"),
        ({"length": -1}, "positive, got -1"),
        ({"length": np.nan}, "finite"),
        ({"length": None, "spacing": [0.1, 0.2]}, "evenly spaced"),
        ({"boundary": "periodc"}, "Did you mean 'periodic'"),
        ({"boundary": "dirichlet"}, r"Dirichlet\(value\)"),
        ({"boundary": ("periodic", "zero")}, "one end only"),
        ({"boundary": ("zero",) * 3}, "pair"),
        ({"boundary": 1.0}, r"Dirichlet\(value\)"),
        ({"boundary": pq.Robin(a=-16, b=1)}, "fixes nothing"),
        ({"encoding": "grey"}, "Did you mean 'gray'"),
    ],
)
def test_a_bad_axis_is_explained(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pq.Axis(**{"qubits": 3, "length": 1.0} | arguments)


def test_a_bad_grid_is_explained():
    with pytest.raises(TypeError, match="evenly spaced"):
        pq.Grid(np.geomspace(1, 2, 8))
    with pytest.raises(ValueError, match=r"272 qubits.*256 in all"):
        pq.Grid(*[pq.Axis(16, length=1)] * 17)
    with pytest.raises(ValueError, match=r"21 on one axis.*20 an axis"):
        pq.Grid(*[pq.Axis(21, length=1)] * 2)


def test_bad_walls_are_explained():
    with pytest.raises(ValueError, match="no condition"):
        pq.Robin(a=0, b=0)
    with pytest.raises(TypeError, match="number or a callable"):
        pq.Dirichlet("hot")
