import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from tests.devices import Plugin, lightning, state_of, tapes_of
from tests.experiments import (
    EXPERIMENTS,
    dense_solution,
    errors,
    experiment,
    hot_spots,
    listening,
    rod,
    worst_error,
)


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_small_gates_reach_full_fidelity(name):
    H, initial = experiment(name)
    exact = dense_solution(H, initial, np.linspace(0, 1, 21))
    for domain, bound in [(2, 2e-2), (3, 1e-6), (4, 1e-12)]:
        device = lightning(len(H.grid.wires))
        solution = pq.solve(H, initial, 1.0, method=pq.StaircaseQITE(domain), device=device)
        assert 1 - pq.compare(solution, exact).fidelity.min() <= bound
        gates = [
            op for tape in tapes_of(device) for op in tape.operations if op.name == "QubitUnitary"
        ]
        assert max(max(op.wires) - min(op.wires) for op in gates) < domain


DATA = {
    "signed": ((6,), lambda x: np.cos(7 * x)),
    "complex": ((5,), lambda x: np.exp(9j * x) + x),
    "random": ((4, 3), lambda x, y: np.random.default_rng(0).normal(size=x.shape)),
    "spikes": ((6,), lambda x: np.eye(64)[5] - 2 * np.eye(64)[58]),
    "complex spikes": ((5,), lambda x: np.eye(32)[0] + 1j * np.eye(32)[31]),
    "disc": ((4, 4), lambda x, y: (x - 0.5) ** 2 + (y - 0.4) ** 2 < 0.09),
    "hot spots": ((4, 5), hot_spots),
    "cube": ((3, 2, 3), lambda x, y, z: np.exp(-9 * (x - y) ** 2) + z),
    "one qubit": ((1,), lambda x: x),
    "tiny": ((5,), lambda x: 1e-150 * x),
    "huge": ((5,), lambda x: 1e150 * x),
    "near the largest float": ((5,), lambda x: 1e300 * x),
}


@pytest.mark.parametrize("encoding", ["binary", "gray"])
@pytest.mark.parametrize("name", DATA)
def test_the_defaults_are_right_for_any_data(name, encoding):
    qubits, function = DATA[name]
    grid = pq.Grid(*(pq.Axis(count, length=1.0, encoding=encoding) for count in qubits))
    H, initial = -pq.laplacian(grid), function(*np.meshgrid(*grid.coordinates, indexing="ij"))
    solution = pq.solve(H, initial, 0.05)
    assert worst_error(solution.values, dense_solution(H, initial, solution.times)) < 1e-6
    assert solution.error_estimate.max() < 1e-6


def test_a_stiff_rod_takes_twenty_steps():
    grid, k = rod(10), np.pi * np.arange(1, 9, 2)
    solution = pq.solve(-pq.laplacian(grid), 1, 0.1)
    series = np.sin(np.outer(grid.coordinates[0], k)) @ (4 / k * np.exp(-(k**2) * 0.1))
    assert worst_error(solution.values[-1:], [series]) < 1e-6
    assert solution.cost.circuits == 21 * 11


@pytest.mark.parametrize("t_end", [100, 1e4, 1e9])
def test_decay_past_the_smallest_float_gives_zeros(t_end):
    solution = pq.solve(-pq.laplacian(rod(4)), 1, t_end)
    assert not solution.values[-1].any()
    assert solution.norms[-1] == 0
    for array in (solution.values, solution.energies, solution.error_estimate, solution.std):
        assert np.isfinite(array).all()


@pytest.mark.parametrize("source", [None, 1e-310j])
def test_complex_values_among_the_subnormal_floats(source):
    H = -pq.laplacian(rod(2))
    solution = pq.solve(H, 1e-310j, 0.01, source=source)
    exact = pq.reference(H, 1e-310j, solution.times, source=source)
    assert worst_error(solution.values, exact) < 1e-9
    assert pq.compare(solution, exact).fidelity == pytest.approx(1)
    assert (
        source or worst_error(exact, 1e-310j * dense_solution(H, np.ones(4), solution.times)) < 1e-9
    )


def test_a_looser_tolerance_buys_shorter_circuits():
    H, initial = experiment("rod-square")
    loose, tight = (
        pq.solve(H, initial, 1, method=pq.StaircaseQITE(tolerance=t)) for t in (1e-2, 0)
    )
    assert loose.cost.cnots < tight.cost.cnots
    assert worst_error(tight.values, dense_solution(H, initial, tight.times)) < 1e-12


def test_a_register_past_sixteen_qubits():
    grid = pq.Grid(pq.Axis(9, length=1.0), pq.Axis(8, length=1.0))
    x, y = np.meshgrid(*grid.coordinates, indexing="ij")
    initial = exact = 0
    for a, b in [(1, 1), (2, 3)]:
        mode = np.sin(a * np.pi * x) * np.sin(b * np.pi * y)
        rate = (1026 * np.sin(a * np.pi / 1026)) ** 2 + (514 * np.sin(b * np.pi / 514)) ** 2
        initial, exact = initial + mode, exact + np.exp(-0.01 * rate) * mode
    solution = pq.solve(-pq.laplacian(grid), initial, 0.01, dt=0.005, times=[0.01])
    assert worst_error(solution.values, [exact]) < 1e-7


def test_pauli_measurements_stay_on_one_window_at_a_time():
    H, initial = experiment("rod-square")
    device, options = lightning(6), {"method": pq.StaircaseQITE(3), "measure": "pauli"}
    solution = pq.solve(H, initial, 1, dt=0.25, times=[1], device=device, **options)
    assert max(len(tape.measurements[0].wires) for b in device.batches[:-1] for tape in b) == 3
    assert pq.compare(solution, dense_solution(H, initial, [1])).fidelity[0] > 1 - 1e-6
    steps = qml.tape.make_qscript(solution.circuit)(fuse=False).operations
    assert [step.name for step in steps] == ["FieldPrep", *["StaircaseStep"] * 4]


@pytest.mark.parametrize("options", [{"domain": 0}, {"domain": 2.5}, {"tolerance": -1}])
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pq.StaircaseQITE(**options)


@pytest.mark.parametrize("options", [{}, {"fuse": False}, {"measure": "pauli"}], ids=str)
def test_what_a_budget_of_cnots_gives_up_is_estimated(options, tmp_path):
    (H, initial), device = experiment("rod-square"), Plugin(6) if not options else None
    run = {"dt": 0.05, "times": [0.05, 0.1], "method": pq.StaircaseQITE(max_cnots=13), **options}
    with pytest.warns(pq.AccuracyWarning, match="raise max_cnots=13"):
        solution = pq.solve(H, initial, 0.1, device=device, **run)
    wrong = errors(solution.values, dense_solution(H, initial, solution.times))
    assert (wrong < solution.error_estimate).all() and (solution.error_estimate < 1.3 * wrong).all()
    assert options or solution.cost.cnots == 13
    solution.save(tmp_path / "short.npz")
    with listening():
        state = state_of(lambda: pq.load(tmp_path / "short.npz").circuit(fuse=False), 6)
    assert worst_error([state * solution.norms[-1]], solution.values[-1:]) < 1e-7
