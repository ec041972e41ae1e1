"""Probes, integrals and tables."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.experiments import ising, observed_order, rod, sine


def smooth(x, y):
    return np.exp(x) * np.cos(y)


def walls(kind, axis):
    def at(end):
        def point(along):
            return (end, along) if axis == 0 else (along, end)

        def slope(t, along):
            return (2 * end - 1) * smooth(*point(along)) * (1 if axis == 0 else -np.tan(end))

        value = pq.Dirichlet(lambda t, along: smooth(*point(along)))
        return {"value": value, "slope": pq.Neumann(slope)}.get(kind, kind)

    return at(0), at(1)


@pytest.mark.parametrize("stretch", [None, lambda u: (u + u**2) / 2])
@pytest.mark.parametrize(
    "kinds", [("value", "slope"), ("slope", "value"), ("linear", "reflecting")]
)
def test_probes_and_integrals_are_second_order_up_to_the_walls(kinds, stretch, tmp_path):
    x, y = np.linspace(0, 1, 41)[:, None], np.linspace(0, 1, 29)

    def gaps(size):
        axes = (
            rod(size.bit_length() - 1, walls(kind, n), stretch=stretch).axes[0]
            for n, kind in enumerate(kinds)
        )
        pq.solve(-pq.laplacian(pq.Grid(*axes)), smooth, 1, times=[0]).save(tmp_path / "run.npz")
        run = pq.load(tmp_path / "run.npz")
        return abs(run.at(x, y)[0] - smooth(x, y)).max(), abs(
            run.integral()[0] - np.expm1(1) * np.sin(1)
        )

    table = {size: gaps(size) for size in (8, 16, 32)}
    assert all(observed_order(lambda size, k=k: table[size][k], list(table)) > 1.75 for k in (0, 1))


def test_a_probe_on_a_wall_reads_its_value_and_a_ring_closes():
    run = pq.solve(-pq.laplacian(rod(3, (pq.Dirichlet(lambda t: 5 * t), pq.Dirichlet(2)))), 0, 1)
    assert_allclose(run.at([0, 1]), np.column_stack([5 * run.times, 2 + 0 * run.times]), atol=1e-12)
    assert run.at(0.3).shape == run.std_at(0.3).shape == (21,)
    ring = pq.solve(-pq.laplacian(rod(3, "periodic")), np.arange(8), 1)
    assert_allclose(ring.at([15 / 16, 1])[0], [3.5, 0], atol=1e-7)
    assert_allclose(ring.integral(), 3.5)


@pytest.mark.parametrize(
    ("geometry", "volume"), [("cylindrical", np.pi), ("spherical", 4 * np.pi / 3)]
)
def test_a_radius_brings_its_volume(geometry, volume):
    assert_allclose(
        pq.solve(-pq.laplacian(rod(3, "insulated", geometry=geometry)), 1, 1).integral(), volume
    )


def test_what_cannot_be_probed_is_refused():
    run = pq.solve(-pq.laplacian(rod(3)), 1, 0.1)
    old = pq.load(Path(__file__).parent / "fixtures/0.1.0/plain_staircase.npz")
    assert_allclose(old.at(old.coordinates[0]), old.values)
    for call, message in [
        (lambda: run.at(1.2), "x = 1.2 is outside.*0 to 1"),
        (lambda: run.at(0.1, 0.2), "1 axes"),
        (lambda: old.at(0.05), "version 1"),
        (old.integral, "version 1"),
        (lambda: pq.solve(ising(2), 1, 1).at(0), "no coordinates"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_tables_and_labelled_arrays(monkeypatch):
    L = pq.laplacian(pq.Grid(*rod(2).axes, *rod(1).axes))
    run = pq.solve(
        pq.wave(-L), [lambda x, y: x + 3 * y, 0], 0.1, times=[0, 0.1], shots=10**5, seed=1
    )
    frame, labelled = run.to_dataframe(), run.to_xarray()
    assert list(frame) == ["t", "field", "x", "y", "values", "std"]
    start = frame.query("t == 0 and field == 'f'")
    assert_allclose(start["values"], start.x + 3 * start.y, atol=0.05)
    assert labelled["std"].sel(t=0.1, field="f_t", x=0.4, y=2 / 3) == run.std[1, 1, 1, 1]
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"pl_qite\[xarray\]"):
        run.to_xarray()


def test_labelled_data_of_any_length_is_interpolated():
    H, places = -pq.laplacian(rod(3)), np.array([1.0, 0, 0.3])
    assert_allclose(
        pq.reference(H, pd.Series(2 * places, places), [0])[0], 2 * H.grid.coordinates[0]
    )
    plate = -pq.laplacian(pq.Grid(*rod(2).axes, *rod(1).axes))
    table = xarray.DataArray(np.outer(places, [0, 1]), coords={"x": places, "y": [0, 1]})
    assert_allclose(pq.reference(plate, table, [0])[0], np.outer(*plate.grid.coordinates))
    with pytest.raises(ValueError, match="does not cover"):
        pq.solve(H, pd.Series([1, 2, 3], [0.2, 0.5, 1.0]), 1)
    with pytest.raises(ValueError, match="3 values"):
        pq.solve(H, pd.Series([1, 2, 3]), 1)


def test_labelled_data_that_fits_is_taken_in_order_and_warns_of_other_positions():
    H = -pq.laplacian(rod(3))
    assert_allclose(
        pq.reference(H, pd.Series(sine(x := H.grid.coordinates[0]), x), [0])[0], sine(x)
    )
    with pytest.warns(pq.AccuracyWarning, match="positions are not the grid's"):
        assert_allclose(
            pq.reference(H, pd.Series(range(8), np.linspace(0, 1, 8)), [0])[0], range(8)
        )
