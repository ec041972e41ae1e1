import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import forbidden, state_of
from tests.experiments import dense_solution, heat, ising, rod, worst_error

SPINS = qml.X("a") @ qml.X("b") + qml.Z("a") + 0.5 * qml.Z("b") @ qml.X("c")
START = np.linspace(1, 2, 8)
METHODS = [pq.StaircaseQITE(), pq.PoolQITE(), pq.TrotterQITE(3), pq.TrotterQITE(3, trotterize=True)]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_steps_rebuild_the_run(method):
    seen = []
    run = pq.solve(
        SPINS, START, 0.05, dt=0.01, times=[0, 0.05], method=method, callback=seen.append
    )
    assert_allclose(
        [(step.time, step.dt) for step in run.steps], [(k / 100, 0.01) for k in range(1, 6)]
    )
    assert [step.norm_factor for step in seen] == [step.norm_factor for step in run.steps]

    def replay():
        run.circuit(0)
        for step in run.steps:
            for template in step.templates:
                qml.apply(template)

    norm = np.linalg.norm(START) * np.prod([step.norm_factor for step in run.steps])
    exact = dense_solution(qml.matrix(SPINS), START, [0.05])
    assert worst_error([norm * state_of(replay, run.wires)], exact) < 1e-3
    assert (run.steps[0].generator is None) == (method == pq.StaircaseQITE())


def test_a_trotter_steps_generator_sums_its_terms_and_holds_no_rounding():
    (step,) = pq.solve(ising(5), 1, 1e-3, dt=1e-3, times=[1e-3], method=pq.TrotterQITE(2)).steps
    terms = sum(qml.matrix(template.hamiltonian(), range(5)) for template in step.templates)
    assert_allclose(qml.matrix(step.generator, range(5)), terms, atol=1e-12)
    assert min(abs(np.array(step.generator.coeffs))) > 1e-10


def test_trotterize_sends_pauli_rotations():
    H = heat((2, "zero")) / 80
    run = pq.solve(H, [1, 2, 4, 3], 0.1, dt=0.01, method=pq.TrotterQITE(2, trotterize=True))
    assert {gate.name for gate in run.steps[0].templates[0].decomposition()} == {"PauliRot"}
    assert run.values.dtype == float


def test_a_callback_that_fails_loses_nothing():
    def stop(step):
        if step.time > 0.025:
            raise LookupError("enough")

    with pytest.raises(pq.SolveError, match="enough") as failure:
        pq.solve(SPINS, START, 0.2, callback=stop)
    assert len(failure.value.solution.times) == 4


def test_a_ground_search_reports_its_steps():
    seen = []
    found = pq.ground_state(ising(2), method=pq.PoolQITE(2), callback=seen.append)
    assert_allclose([step.time for step in seen], found.times[1:])
    assert seen[0].S.shape == (6, 6)


def test_initial_may_be_pennylane_operations():
    gates = [qml.BasisState([1, 0], ["a", "c"]), qml.Hadamard("b")]
    assert_allclose(
        pq.solve(SPINS, gates, 1).values[0], np.array([0, 0, 0, 0, 1, 0, 1, 0]) / 2**0.5, atol=1e-8
    )
    gray = -pq.laplacian(rod(2, encoding="gray"))
    assert_allclose(pq.reference(gray, qml.X(0), [0]), [[0, 0, 0, 1]])
    with pytest.raises(ValueError, match="initial acts on wire 7"):
        pq.solve(SPINS, qml.X(7), 1, device=forbidden)
