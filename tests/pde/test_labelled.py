import numpy as np
import pandas as pd
import pennylane as qml
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.experiments import ising, rod

ROD = rod(4)
(X,) = ROD.coordinates
L = pq.laplacian(ROD)
SQUARE = pq.Grid(*rod(2).axes * 2)
OBLONG = pq.Grid(pq.Axis(2, length=1.0), pq.Axis(3, length=2.0))
U, V = np.linspace(0, 1, 101), np.linspace(0, 1, 61)
SLOPE = xr.DataArray(U + 10 * V[:, None], dims=("y", "x"), coords={"x": U, "y": V})


def read(data, grid=ROD):
    return pq.reference(-pq.laplacian(grid), data, [0])[0]


def slope(grid):
    return np.add.outer(grid.coordinates[0], 10 * grid.coordinates[1])


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"T": X[::-1]}, index=X[::-1]),
        pd.DataFrame({"T": U}, index=U),
        pd.DataFrame({"T": U, "x": U}),
        pd.DataFrame([U], columns=U.astype(str)),
        pd.Series(U, U.astype(np.float32)).sample(frac=1, random_state=0),
        pd.Series(np.linspace(0, 1, 16) ** 3, np.linspace(0, 1, 16) ** 3),
        [pd.Series(X[::-1], X[::-1])],
        xr.DataArray([U], coords={"time": [3.0], "depth": U}),
        xr.DataArray(U, dims="station", coords={"x": ("station", U)}),
        xr.Dataset({"T": ("x", U)}, coords={"x": U}),
        pq.outer(rod(4, stretch=lambda s: s**2), lambda x: x),
        pq.outer(rod(2), lambda x: x),
    ],
)
def test_labels_on_a_rod_are_honoured(data):
    assert_allclose(read(data), X, atol=1e-7)


@pytest.mark.parametrize(
    "data",
    [
        SLOPE,
        SLOPE.rename(x="X", y="y_m"),
        SLOPE.expand_dims(t=[0.0], axis=1),
        SLOPE.to_pandas(),
        SLOPE.to_series(),
        SLOPE.stack(point=("y", "x")),
        xr.DataArray(slope(SQUARE).T).T,
        lambda x, y: SLOPE.interp(x=x[:, 0], y=y[0]),
        SLOPE.to_dataframe("T").reset_index().sample(frac=1, random_state=0),
        pd.DataFrame(SLOPE.values.T, U, V),
        xr.DataArray(slope(SQUARE).T, dims=("y", "x")),
        [pd.Series(x + 10 * V[::-1], V[::-1]) for x in SQUARE.coordinates[0]],
    ],
)
def test_labels_on_a_plate_are_honoured(data):
    assert_allclose(read(data, SQUARE), slope(SQUARE))


@settings(max_examples=25, derandomize=True)
@given(
    st.permutations("xyz"),
    st.sets(st.sampled_from("xyz")),
    st.lists(st.integers(2, 6), min_size=3, max_size=3),
    st.booleans(),
)
def test_data_means_the_same_transposed_or_reversed(order, falling, sizes, as_series):
    box = pq.Grid(*rod(3).axes * 3)
    x, y, z = (
        xr.DataArray(at := np.linspace(0, 1, size), coords={name: at})
        for name, size in zip("xyz", sizes, strict=True)
    )
    data = (x * y + 3 * z - y).transpose(*order).isel(dict.fromkeys(falling, slice(None, None, -1)))
    x, y, z = np.ix_(*box.coordinates)
    assert_allclose(
        read(data.to_series() if as_series else data, box), x * y + 3 * z - y, atol=1e-12
    )


def test_sources_coefficients_walls_and_factors_read_labels_too():
    H, meant = -pq.laplacian(SQUARE), slope(SQUARE)
    assert_allclose(pq.multiply(SQUARE, SLOPE).matrix().diagonal(), meant.ravel())
    heated = pq.reference(H, 0, [0.1], source=meant)
    for source in (SLOPE, lambda t: SLOPE, lambda t, x, y: SLOPE):
        assert_allclose(pq.reference(H, 0, [0.1], source=source), heated, rtol=1e-6)
    falling = pd.Series(U[::-1], U[::-1])
    assert_allclose(pq.outer(ROD, falling).array(), X)

    def warmed(value):
        axis = pq.Axis(2, length=1.0, boundary=pq.Dirichlet(value))
        return pq.reference(-pq.laplacian(pq.Grid(axis, *rod(2).axes)), 0, [0.1])

    assert_allclose(warmed(lambda t: t * falling), warmed(lambda t, y: t * y), rtol=1e-6)


def test_what_a_callable_looks_up_stays_in_the_order_of_its_coordinates():
    data = xr.DataArray(U, coords={"x": U})
    assert_allclose(read(lambda x: data.interp(x=1 - x)), 1 - X)


def test_data_is_the_same_all_along_an_axis_that_it_lacks():
    assert_allclose(read(SLOPE.isel(x=0), SQUARE), slope(SQUARE) - slope(SQUARE)[:, :1] + 2)


def test_other_names_are_matched_by_their_spans_or_else_warn():
    wide = SLOPE.assign_coords(y=2 * V).rename(x="east", y="north")
    x, y = np.ix_(*OBLONG.coordinates)
    assert_allclose(read(wide, OBLONG), x + 5 * y)
    with pytest.warns(pq.AccuracyWarning, match=r"\(north, east\).*\(x, y\)"):
        read(SLOPE.rename(x="east", y="north"), SQUARE)


def test_data_goes_round_a_periodic_axis():
    ring = rod(4, "periodic")
    teeth = read(pd.Series([0.0, 1.0], [0.0, 0.5]), ring)
    assert_allclose(teeth, 1 - abs(2 * ring.coordinates[0] - 1))


@pytest.mark.parametrize(
    "H",
    [
        -pq.laplacian(OBLONG),
        -pq.laplacian(pq.Grid(*rod(2).axes, *rod(2, geometry="cylindrical").axes)),
        pq.wave(-pq.laplacian(SQUARE)),
    ],
)
def test_an_exported_field_can_be_fed_back(H):
    initial = [np.subtract, np.add] if hasattr(H, "rows") else np.subtract
    run = pq.solve(H, initial, 0.01, times=[0, 0.01])
    labelled, frame = run.to_xarray(), run.to_dataframe()
    last = labelled["values"].isel(t=-1)
    backwards = last.T.isel(dict.fromkeys(last.dims, slice(None, None, -1)))
    for data in (labelled.isel(t=[-1]), backwards, frame[frame.t > 0][::-1]):
        assert_allclose(pq.reference(H, data, [0])[0], run.values[-1])
    with pytest.raises(ValueError, match=r"t: 2.*isel\(t=-1\)"):
        pq.reference(H, labelled, [0])


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame([X, 2 * X]),
        pd.DataFrame({"prey": U, "hunters": 2 * U}, index=U),
        pd.DataFrame({"f1": 2 * U, "x": U, "f0": U}),
        xr.Dataset({"a": ("x", U), "b": ("x", 2 * U)}, coords={"x": U}),
    ],
)
def test_a_table_holds_the_fields_of_a_system(data):
    assert_allclose(pq.reference(pq.system([[-L, 0], [0, -L]]), data, [0])[0], [X, 2 * X])


def test_whole_numbers_from_wall_to_wall_are_positions():
    long = pq.Grid(pq.Axis(5, length=10.0))
    data = pd.Series(np.arange(11.0), index=list(range(11)))
    for each in (data, data.drop(4), data[::-2]):
        assert_allclose(read(each, long), long.coordinates[0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series(U).drop(40), "row numbers"),
        (pd.Series(U).rename_axis("sensor"), "101 values.*set_index"),
        (pd.Series([], dtype=float), "0 values"),
        (pd.Series(U), "101 values.*set_index"),
        (pd.DataFrame({"T": U}), "101 values.*set_index"),
        (pd.DataFrame({"place": U, "T": U}), "set_index"),
        (pd.Series([1, 2, 3], [0.0, 0.0, 1.0]), "repeated"),
        (pq.outer(pq.Grid(pq.Axis(4, length=0.5)), 1.0), "does not cover"),
        ([np.ma.masked_equal([1, -9999] * 8, -9999)], "8 masked"),
        ([1.0] * 15 + [np.ma.masked], "1 masked"),
    ],
)
def test_data_whose_meaning_is_in_doubt_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series(U)[::2], "row numbers"),
        (pd.Series(U, 100 * U), "Check the units"),
        (xr.DataArray(X, coords={"x": range(16)}), "taken in order"),
        (pd.Series(U, U).rename_axis("time"), "dimension of time"),
    ],
)
def test_positions_that_may_be_something_else_warn(data, message):
    with pytest.warns(pq.AccuracyWarning, match=message):
        read(data)


def test_a_field_moves_to_a_grid_too_large_for_arrays():
    coarse, fine = (pq.Grid(*rod(qubits).axes * 4) for qubits in (2, 7))
    (field,) = pq.reference(-pq.laplacian(fine), pq.outer(coarse, lambda x: x, 1, 1, 2), [0])
    assert field.at(0.3, 0.5, 0.5, 0.5) == pytest.approx(0.6)


def test_bits_are_told_to_be_a_basis_state():
    with pytest.raises(ValueError, match=r"qml\.BasisState"):
        pq.solve(ising(4), qml.qchem.hf_state(2, 4), 1.0)


def test_a_probe_in_single_precision_reaches_the_wall():
    short = pq.Grid(pq.Axis(3, length=0.1, boundary="insulated"))
    run = pq.solve(-pq.laplacian(short), 2.0, 0.01)
    assert_allclose(run.at(np.float32(0.1)), 2)
    with pytest.raises(ValueError, match="outside"):
        run.at(np.float32(0.1001))


@pytest.mark.parametrize(
    "build",
    [
        lambda k: {"H": -L * k},
        lambda k: {"H": -L + k},
        lambda k: {"H": -L / k},
        lambda k: {"H": -pq.diffusion(ROD, k)},
        lambda k: {"H": -pq.laplacian(rod(4, pq.Dirichlet(k)))},
        lambda k: {"initial": lambda x: k * x},
        lambda k: {"initial": lambda x: k},
        lambda k: {"source": lambda t: k * t},
    ],
)
def test_a_gradient_through_a_run_is_refused(build):
    def loss(k):
        return pq.solve(**{"H": -L, "initial": 1.0, "t_end": 0.1} | build(k)).values[-1][3]

    with pytest.raises(TypeError, match="traced by autograd"):
        qml.grad(loss)(qml.numpy.array(0.8))


def test_compare_reads_labels():
    run = pq.solve(-pq.laplacian(SQUARE), SLOPE, 0.01, times=[0, 0.005, 0.01])
    turned = run.to_xarray()["values"].transpose("y", "t", "x")[::-1]
    assert_allclose(pq.compare(run, turned).mse, 0, atol=1e-20)


def test_a_table_holds_the_components_of_a_velocity():
    wind = xr.concat([2 * SLOPE, SLOPE], pd.Index(["y", "x"], name="component")).T
    meant = pq.transport(SQUARE, [slope(SQUARE), 2 * slope(SQUARE)])
    assert abs((pq.transport(SQUARE, wind) - meant).matrix()).max() < 1e-12
    column = pd.DataFrame({"v": U}, index=U)
    assert abs((pq.transport(ROD, column) - pq.transport(ROD, X)).matrix()).max() < 1e-12


def test_a_complex_field_goes_to_netcdf_in_two_parts(tmp_path):
    run = pq.solve(-1j * pq.laplacian(ROD), X, 0.01, times=[0.01])
    ds = run.to_xarray()
    parts = ds.assign(re=ds["values"].real, im=ds["values"].imag).drop_vars("values")
    parts.to_netcdf(tmp_path / "run.nc")
    back = xr.load_dataset(tmp_path / "run.nc")
    assert_allclose(back["re"] + 1j * back["im"], run.values)


@pytest.mark.parametrize("at", [(np.arange(6) + 0.5) / 6, X.round(3)[::-1]])
def test_cell_centres_and_rounded_positions_fit_the_grid(at):
    run = pq.solve(-pq.laplacian(ROD), pd.Series(at, at), 0.01, times=[0])
    assert_allclose(run.values[0], X, atol=1e-3)
