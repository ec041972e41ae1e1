import pickle

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import (
    PLAIN_GATES,
    Plugin,
    failing,
    forbidden,
    lightning,
    state_of,
    tapes_of,
    watched,
)
from tests.experiments import (
    EXPERIMENTS,
    dense_solution,
    experiment,
    heat,
    ising,
    listening,
    rod,
    sine,
    worst_error,
)

H = heat((3, "zero")) / 80
RAMP = np.linspace(0.3, 2, 8)
POOL = pq.PoolQITE()


@pytest.mark.parametrize("domain", [2, 3])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_experiments(name, domain):
    H, initial = experiment(name)
    t_end = 1 if name.startswith("rod") else 0.1  # `make accuracy` runs the plates to the end
    with listening() as messages:
        run = pq.solve(H, initial, t_end, dt=1e-3, method=pq.PoolQITE(domain), measure="state")
    exact = pq.reference(H, initial, run.times)
    comparison, wrong = pq.compare(run, exact), worst_error(run.values, exact)
    assert 1 - comparison.fidelity.min() < {2: 2e-2, 3: 3e-4}[domain]
    assert domain == 2 or abs(comparison.norm_ratio - 1).max() < 0.01
    assert wrong <= run.error_estimate.max()
    assert wrong < 0.01 or "In PoolQITE, raise domain" in messages[0]


@pytest.mark.parametrize(("name", "circuits"), [("rod-square", 64), ("plate-square", 450)])
def test_a_step_takes_few_circuits(name, circuits):
    H, initial = experiment(name)
    device = lightning(len(H.grid.wires))
    pq.solve(H, initial, 1e-5, dt=1e-5, times=[1e-5], method=POOL, device=device)
    assert len(device.batches) == 2
    assert len(device.batches[0]) <= circuits


@pytest.mark.parametrize("case", ["real", "drift", "complex", "gray"])
def test_the_system_equals_its_dense_definition(case):
    grid = pq.Grid(pq.Axis(3, spacing=1, encoding="gray" if case == "gray" else "binary"))
    H = {"drift": 0.7, "complex": 0.5 + 0.3j}.get(case, 0) * pq.derivative(grid, 1) - pq.laplacian(
        grid
    )
    initial, steps = RAMP * np.exp(1j * RAMP * (case == "complex")), []
    method = pq.PoolQITE(2, regularization=0.01)
    with listening():
        run = pq.solve(
            H, initial, 0.01, dt=0.01, times=[0, 0.01], method=method, callback=steps.append
        )
    (step,), psi = steps, state_of(lambda: run.circuit(0), 3)
    h, words = qml.matrix(H.hamiltonian()), [qml.matrix(w, range(3)) for w in step.pool]
    assert len(words) == (28 if case == "complex" else 11)
    assert_allclose(
        step.S, [[np.vdot(psi, a @ b @ psi).real for b in words] for a in words], atol=1e-12
    )
    assert_allclose(step.b, [np.vdot(psi, a @ h @ psi).imag for a in words], atol=1e-12)
    assert_allclose((step.S + 0.01 * np.eye(len(words))) @ step.coefficients, step.b, atol=1e-9)
    for word, value in step.expectations.items():
        matrix = qml.matrix(qml.pauli.string_to_pauli_word(word), range(3))
        assert value == pytest.approx(np.vdot(psi, matrix @ psi).real, abs=1e-12)
    assert_allclose(
        qml.matrix(step.generator, range(3)), np.tensordot(step.coefficients, words, 1), atol=1e-9
    )
    exact = dense_solution(h, psi, [0.01])
    assert step.norm_factor == pytest.approx(np.linalg.norm(exact), abs=1e-5)


def test_the_steps_and_the_norm_follow_a_state_that_only_the_device_knows():
    def secret():
        return [qml.RY(0.7, 0), qml.RY(-0.4, 2)]

    device = qml.device("lightning.qubit", wires=3)
    execute = device.execute
    device.execute = lambda tapes, *a, **o: execute(
        tuple(t.copy(operations=secret() + t.operations) for t in tapes), *a, **o
    )
    device = watched(device)
    with pytest.warns(pq.AccuracyWarning, match="do not fit"):
        run = pq.solve(
            H, RAMP, 0.3, dt=0.005, times=[0, 0.3], method=POOL, fuse=False, device=device
        )
    start, end = (
        qml.matrix(qml.tape.QuantumScript(secret() + batch[0].operations), range(3))[:, 0]
        for batch in (device.batches[0], device.batches[-1])
    )
    (exact,) = dense_solution(H, start, [0.3])
    assert abs(start @ RAMP) < 0.97 * np.linalg.norm(RAMP)
    assert 1 - (end @ exact).real / np.linalg.norm(exact) < 1e-4
    assert np.prod([step.norm_factor for step in run.steps]) == pytest.approx(
        np.linalg.norm(exact), rel=2e-3
    )


CASES = {
    "drift": {"H": H + pq.derivative(H.grid, 1) / 20},
    "waves": {"H": 1j * H},
    "complex data": {"initial": np.exp(1j * RAMP)},
    "source": {"source": lambda t, x: np.cos(3 * t) * sine(x / 0.9)},
    "source from rest": {"source": 1.0, "initial": 0},
    "complex source": {"source": 1j},
    "wall value": {"H": -pq.laplacian(rod(3, pq.Dirichlet(1))) / 80},
    "gray plate": {"H": -pq.laplacian(pq.Grid(*rod(2, encoding="gray").axes, *rod(1).axes)) / 25},
    "spins": {"H": ising(3) + 50 * qml.I(0)},
    "labels": {"H": qml.X("a") @ qml.Y("b") + qml.Z("c")},
    "baseline": {"baseline": 1.0},
}


@pytest.mark.parametrize("case", CASES)
def test_any_problem(case):
    problem = {"H": H, "initial": RAMP, "times": [0, 0.05, 0.1]} | CASES[case]
    run = pq.solve(**problem, t_end=0.1, dt=0.004, method=POOL)
    problem.pop("baseline", None)
    exact = pq.reference(**problem)
    assert worst_error(run.values[1:], exact[1:]) < min(
        0.01, worst_error(exact[:1], exact[2:]) / 10
    )


@pytest.mark.parametrize("norm", [pq.LinearNorm(), pq.CorrectedNorm(5)], ids=repr)
def test_the_papers_norms(norm):
    run = pq.solve(H, RAMP, 0.4, dt=0.005, method=POOL, norm=norm)
    assert worst_error(run.values, dense_solution(H, RAMP, run.times)) < 0.005


def test_a_rod_under_shots():
    H = heat((4, "zero"))
    with listening() as messages:
        run = pq.solve(H, 1, 0.05, dt=1e-3, times=[0.025, 0.05], method=POOL, shots=10_000, seed=1)
    exact = dense_solution(H, np.ones(16), run.times)
    assert worst_error(run.values, exact) < 0.04
    assert np.linalg.norm(run.std) == pytest.approx(np.linalg.norm(run.values - exact), rel=0.5)
    assert not any("do not fit" in message for message in messages)


def test_the_critical_ising_chain():
    found = pq.ground_state(ising(8), method=pq.PoolQITE(2), measure="state")
    assert found.converged
    assert found.energy == pytest.approx(np.linalg.eigvalsh(qml.matrix(ising(8)))[0], rel=1e-4)


def test_a_pool_of_ones_own_may_span_more_than_twelve_wires():
    word = qml.prod(qml.Y(0), *(qml.X(wire) for wire in range(1, 14)))
    H = qml.prod(*(qml.X(wire) for wire in range(14)))
    start = qml.BasisState([0] * 14, range(14))
    run = pq.solve(H, start, 0.2, dt=0.01, times=[0.2], method=pq.PoolQITE(pool=[word]))
    assert_allclose(run.values[0, [0, -1]], [np.cosh(0.2), -np.sinh(0.2)], atol=2e-3)
    assert run.values.dtype == float


@pytest.mark.parametrize("fuse", [False, True])
def test_a_plugin_gets_plain_gates_and_the_cost_counts_them(fuse):
    device, options = Plugin(3), {"dt": 0.01, "times": [0.02, 0.03], "method": pq.PoolQITE(2)}
    run = pq.solve(H, RAMP, 0.03, device=device, fuse=fuse, **options)
    assert_allclose(run.values, pq.solve(H, RAMP, 0.03, **options).values, atol=1e-7)
    assert {gate.name for tape in tapes_of(device) for gate in tape.operations} <= PLAIN_GATES
    assert run.cost.cnots == max(
        sum(g.name == "CNOT" for g in t.operations) for t in tapes_of(device)
    )


@pytest.mark.parametrize(
    "method",
    [POOL, pq.PoolQITE(pool=[qml.Y(0), qml.X(1) @ qml.Y(2)]), pq.TrotterQITE(3, trotterize=True)],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:The estimated error")
def test_it_resumes_and_is_saved_whole(method, tmp_path):
    run = {"H": H, "initial": RAMP, "t_end": 0.1, "dt": 0.01, "times": [0.1]}
    run |= {"method": pickle.loads(pickle.dumps(method))}
    with pytest.raises(pq.SolveError):
        pq.solve(**run, checkpoint=tmp_path / "run.npz", device=failing(3, 5))
    resumed, whole = pq.solve(**run, checkpoint=tmp_path / "run.npz"), pq.solve(**run)
    assert_allclose(resumed.values, whole.values, atol=1e-9)
    loaded = pq.load(tmp_path / "run.npz")
    matrices = (qml.matrix(s.steps[3].templates[0], range(3)) for s in (loaded, whole))
    assert_allclose(*matrices, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": 0}, "domain"),
        ({"regularization": -1}, "negative"),
        ({"pool": []}, "list of Pauli words"),
        ({"pool": qml.Y(0)}, "list of Pauli words"),
        ({"pool": [qml.X(0) + qml.Y(1)]}, "not one Pauli word"),
        ({"pool": ["XY"]}, "string_to_pauli_word"),
        ({"pool": [qml.Y(9)]}, "no wire 9"),
        ({"domain": 8}, "past the limit"),
    ],
)
def test_a_bad_pool_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pq.solve(heat((8, "zero")), 1, 0.01, method=pq.PoolQITE(**options), device=forbidden)
