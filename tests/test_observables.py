"""Observables and integrals, against dense ``expm`` and closed forms."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pl_qite as pq

CHAIN = qml.Z(0) @ qml.Z(1) + qml.Z(1) @ qml.Z(2) + 0.7 * (qml.X(0) + qml.X(1) + qml.X(2))
START = np.array([1.0, 0.3, -0.5, 0.2, 0.9, 0.1, 0.4, -0.2])
SPINS = {"z": qml.Z(0), "zz": qml.Z(0) @ qml.Z(2), "yy": qml.Y(0) @ qml.Y(1) - 2 * qml.X(2)}
ROD = pq.Grid(pq.Axis(4, length=1.0))
HEAT, X = -pq.laplacian(ROD), ROD.coordinates[0]


def fields(H, start, times, source=0.0):
    """The exact solution, by ``expm`` of H with one more row for the source."""
    whole = np.zeros((len(H) + 1,) * 2, complex)
    whole[:-1, :-1], whole[:-1, -1] = -H, source
    return np.array([(scipy.linalg.expm(t * whole) @ [*start, 1])[:-1] for t in times])


def ratios(matrix, rows, weights=1.0):
    return (rows.conj() * weights * (rows @ matrix.T)).sum(1) / (weights * abs(rows) ** 2).sum(1)


def dense(operator):
    return qml.matrix(operator, wire_order=[0, 1, 2])


@pytest.mark.parametrize("source", [None, np.arange(8.0) / 4])
@pytest.mark.parametrize(
    ("method", "tolerance"), [(None, 1e-8), (pq.PoolQITE(), 0.02), (pq.TrotterQITE(3), 0.02)]
)
def test_operators_and_sums_follow_the_exact_solution(method, tolerance, source):
    wanted = SPINS | {"sum": pq.Integral(START[::-1])}
    call = {"source": source, "method": method, "observables": wanted}
    solution = pq.solve(CHAIN, START, 0.1, dt=0.002, times=[0, 0.05, 0.1], **call)
    exact = fields(dense(CHAIN), START, solution.times, 0.0 if source is None else source)
    for name, operator in SPINS.items():
        expected = ratios(dense(operator), exact).real
        np.testing.assert_allclose(solution.observed[name], expected, atol=tolerance)
        assert solution.observed[name].dtype == float
        assert not solution.observed_std[name].any()
    np.testing.assert_allclose(solution.observed["sum"], exact @ START[::-1], atol=tolerance)


def test_commuting_words_share_their_circuits():
    def circuits(**wanted):
        return pq.solve(CHAIN, START, 0.1, dt=0.1, times=[0.1], observables=wanted).cost.circuits

    along_z = {"a": qml.Z(0), "b": qml.Z(0) @ qml.Z(1) + 3 * qml.I(0)}
    assert circuits(**along_z) == circuits() + 1
    assert circuits(**along_z, c=qml.X(0) + qml.X(1) + qml.X(2)) == circuits() + 2
    assert circuits(total=pq.Integral()) == circuits() + 2


@settings(max_examples=10, phases=[Phase.generate])
@given(seed=st.integers(0, 1000), samples=st.integers(3, 9), gray=st.booleans())
def test_a_grid_operator_weighs_samples_by_their_volumes(seed, samples, gray):
    """On a sphere, the cell of sample k has the volume of a shell."""
    encoding = "gray" if gray else "binary"
    axis = pq.Axis(
        samples=samples, length=1.0, geometry="spherical", boundary="insulated", encoding=encoding
    )
    grid, generator = pq.Grid(axis), np.random.default_rng(seed)
    start, weights = generator.normal(size=(2, samples)) + 1j * generator.normal(size=(2, samples))
    H, slope = -pq.laplacian(grid), pq.derivative(grid, 1)
    wanted = {"slope": slope, "sum": pq.Integral(weights)}
    solution = pq.solve(H, start, 0.01, dt=0.01, times=[0.01], observables=wanted)
    exact = fields(H.matrix().toarray(), start, [0.01])
    shells = 4 / 3 * np.pi * np.diff(np.linspace(0, 1, samples + 1) ** 3)
    expected = ratios(slope.matrix().toarray(), exact, shells)
    np.testing.assert_allclose(solution.observed["slope"], expected, atol=1e-6)
    np.testing.assert_allclose(solution.observed["sum"], exact @ (weights * shells), atol=1e-6)


def test_an_integral_changes_sign_with_a_wave():
    H, wanted = pq.wave(HEAT), {"area": pq.Integral()}
    solution = pq.solve(H, [np.sin(np.pi * X), 0], 1.0, times=[0, 0.5, 1], observables=wanted)
    expected = np.array([[2 / np.pi, 0], [0, -2], [-2 / np.pi, 0]])
    np.testing.assert_allclose(solution.observed["area"], expected, atol=0.02)


def test_an_integral_counts_walls_and_baseline():
    """The steady rod is the line from 300 to 320."""
    walls = pq.Dirichlet(300.0), pq.Dirichlet(320.0)
    H = -pq.laplacian(pq.Grid(pq.Axis(5, length=1.0, boundary=walls)))
    wanted = {"mean": pq.Integral(), "moment": pq.Integral(lambda x: x)}
    solution = pq.steady_state(H, baseline=290.0, observables=wanted)
    assert solution.observed["mean"][-1] == pytest.approx(310)
    assert solution.observed["moment"][-1] == pytest.approx(150 + 20 / 3, rel=1e-3)


def test_an_integral_over_a_disc():
    axis = pq.Axis(samples=14, start=-1.1, length=2.2)
    disc = pq.Grid(axis, axis, inside=lambda x, y: x * x + y * y < 1, edge=pq.Dirichlet(2.0))
    wanted = {"total": pq.Integral(), "half": pq.Integral(lambda x, y: x > 0)}
    solution = pq.steady_state(-pq.laplacian(disc), observables=wanted)
    assert solution.observed["total"][-1] == pytest.approx(2 * np.pi, rel=0.02)
    assert solution.observed["half"][-1] == pytest.approx(np.pi, rel=0.02)


def test_operators_see_a_system_in_the_callers_units():
    H, zero = pq.system([[HEAT, 0], [0, HEAT]]), 0 * HEAT
    wanted = {"share": pq.system([[zero, 0], [0, 1]]), "z": qml.Z(0), "energy": HEAT}
    start = np.sin(np.pi * X)
    observed = pq.solve(H, [30 * start, start], 0.01, times=[0.01], observables=wanted).observed
    assert observed["share"] == pytest.approx(1 / 901)
    assert observed["z"] == pytest.approx(899 / 901)
    assert observed["energy"] == pytest.approx(np.pi**2, rel=0.01)


def test_std_agrees_with_the_scatter_over_seeds():
    start = X * (1 - X) ** 2
    wanted = {"x": pq.multiply(ROD, X), "flip": qml.X(0), "heat": pq.Integral()}
    call = {"dt": 0.01, "times": [0.05], "observables": wanted}
    exact = pq.solve(HEAT, start, 0.05, **call).observed
    runs = [pq.solve(HEAT, start, 0.05, shots=10_000, seed=seed, **call) for seed in range(40)]
    for name in wanted:
        sigmas = [(run.observed[name] - exact[name]) / run.observed_std[name] for run in runs]
        assert 0.7 < np.sqrt(np.mean(np.square(sigmas))) < 1.35


def test_observables_follow_a_wrong_device():
    @qml.transform
    def flipped(tape):
        return [tape.copy(operations=[*tape.operations, qml.X(0)])], lambda results: results[0]

    device = flipped(qml.device("default.qubit", wires=3))
    with pytest.warns(pq.AccuracyWarning):
        solution = pq.solve(CHAIN, np.eye(8)[0], 1e-9, times=[0], device=device, observables=SPINS)
    assert solution.observed["z"] == pytest.approx(-1)


def test_a_ground_state_has_them_as_numbers():
    wanted = SPINS | {"sum": pq.Integral()}
    found, vector = (
        pq.ground_state(CHAIN, observables=wanted),
        np.linalg.eigh(dense(CHAIN))[1][:, 0],
    )
    assert found.observed["zz"] == pytest.approx(ratios(dense(SPINS["zz"]), vector[None])[0].real)
    assert found.observed["sum"] == pytest.approx(found.state.sum())
    assert found.observed_std["zz"] == 0


def test_they_survive_files_norms_and_resuming(tmp_path):
    wanted, path = {"z": qml.Z(0), "sum": pq.Integral()}, tmp_path / "run.npz"
    call = {"H": CHAIN, "initial": START, "t_end": 0.02, "dt": 0.001, "observables": wanted}
    pq.Stepper(**call, checkpoint=path).step()
    with pytest.raises(ValueError, match="observables differs"):
        pq.solve(**call | {"observables": wanted | {"z": qml.Z(1)}}, checkpoint=path)
    pq.solve(**call, checkpoint=path)
    loaded = pq.load(path)
    exact = fields(dense(CHAIN), START, loaded.times).real
    np.testing.assert_allclose(loaded.observed["sum"], exact.sum(axis=1), atol=1e-7)
    np.testing.assert_allclose(loaded.observed["z"], ratios(dense(qml.Z(0)), exact), atol=1e-7)
    linear = loaded.with_norm(pq.LinearNorm())
    np.testing.assert_allclose(linear.observed["sum"], linear.values.sum(axis=1), atol=1e-7)


@pytest.mark.extras
def test_exports_and_plots_show_them():
    wanted = {"x": pq.multiply(ROD, X), "heat": pq.Integral()}
    solution = pq.solve(HEAT, np.sin(np.pi * X), 0.1, times=[0, 0.1], observables=wanted)
    dataset, table = solution.to_xarray(), solution.to_dataframe()
    np.testing.assert_allclose(dataset["observed_x"], 0.5)
    np.testing.assert_allclose(dataset["x"], X)
    assert table["heat"].iloc[-1] == pytest.approx(2 / np.pi * np.exp(-(np.pi**2) / 10), rel=0.01)
    axes = solution.plot(kind="observed").figure.axes
    assert [ax.get_ylabel() for ax in axes] == ["x", "heat"]
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), solution.observed["heat"])


@pytest.mark.extras
def test_on_forty_qubits():
    cube = pq.Grid(*[pq.Axis(5, length=1.0)] * 8)
    arch = pq.outer(cube, *[lambda x: np.sin(np.pi * x)] * 8)
    wanted = {"overlap": pq.Integral(arch), "left": qml.Z(0), "x": qml.X(4)}
    call = {"dt": 0.01, "times": [0.01], "observables": wanted}
    observed = pq.solve(-pq.laplacian(cube), arch, 0.01, **call).observed
    assert observed["overlap"] == pytest.approx(0.5**8 * np.exp(-0.08 * np.pi**2), rel=2e-3)
    assert observed["left"] == pytest.approx(0, abs=1e-4)
    assert observed["x"] == pytest.approx(np.cos(np.pi / 33), abs=1e-3)


def test_a_circuit_goes_on_other_wires():
    solution = pq.solve(CHAIN, START, 0.1, dt=0.1, times=[0.1], observables=SPINS)

    @qml.qnode(qml.device("default.qubit"))
    def elsewhere(fuse):
        solution.circuit(wires=["c", "b", "a"], fuse=fuse)
        return qml.expval(qml.Z("c"))

    assert [elsewhere(True), elsewhere(False)] == pytest.approx([solution.observed["z"][0]] * 2)
    with pytest.raises(ValueError, match="has 2 wires"):
        solution.circuit(wires=[0, 1])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"observables": [qml.Z(0)]}, "must be a dict"),
        ({"observables": {"z": qml.expval(qml.Z(0))}}, "without qml.expval"),
        ({"observables": {"z": qml.Z(4)}, "source": 1.0}, "acts on wire 4"),
        ({"observables": {"z": qml.Z(0)}, "baseline": 1.0}, "Use an Integral"),
        ({"observables": {"H": pq.laplacian(pq.Grid(pq.Axis(4, length=2.0)))}}, "H's grid"),
        ({"observables": {"sum": pq.Integral([1, 2, 3])}}, "weights has shape"),
    ],
)
def test_bad_observables_are_refused(more, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pq.Stepper(HEAT, 1.0, 0.1, **more)
