import itertools
import re

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import forbidden, lightning, random_state, tapes_of
from tests.experiments import (
    EXPERIMENTS,
    dense_solution,
    experiment,
    final,
    heat,
    ising,
    observed_order,
    rod,
    worst_error,
)


def steps_of(solution):
    return qml.tape.make_qscript(solution.circuit)(fuse=False).operations[1:]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_experiments(name):
    H, initial = experiment(name)
    options = {"dt": 1e-3, "method": pq.TrotterQITE(6), "norm": pq.CorrectedNorm(10)}
    if name == "plate-triangle":
        with pytest.warns(pq.AccuracyWarning, match="not a product across axes"):
            solution, bounds = pq.solve(H, initial, 1.0, **options), (2e-3, 6e-3)
    else:
        solution, bounds = pq.solve(H, initial, 1.0, **options), (1e-5, 1e-5)
    comparison = pq.compare(solution, dense_solution(H, initial, solution.times))
    assert 1 - comparison.fidelity.min() <= bounds[0]
    assert comparison.mse.max() <= bounds[1]


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
@pytest.mark.parametrize("measure", ["pauli", "bases"])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(("qubits", "domain"), [(2, 2), (3, 2), (4, 2), (4, 3)])
def test_the_generator_solves_the_textbook_system(qubits, domain, kind, measure, rng):
    state, window = random_state(rng, qubits, kind), range(domain)
    h = (
        0.7 * qml.X(0) @ qml.X(domain - 1)
        - 0.4 * qml.Z(0) @ qml.X(domain - 1)
        + qml.Y(0) @ qml.Y(1)
    )
    letters = map("".join, itertools.product("IXYZ", repeat=domain))
    words = [qml.pauli.string_to_pauli_word(word) for word in letters]

    @qml.qnode(qml.device("default.qubit", wires=qubits))
    def expectations(operators):
        qml.StatePrep(state, range(qubits))
        return [qml.expval(qml.Hermitian(operator, window)) for operator in operators]

    sigmas, h_matrix = [qml.matrix(word, window) for word in words], qml.matrix(h, window)
    S = np.array([expectations([a @ b + b @ a for b in sigmas]) for a in sigmas])
    b = np.array(expectations([-1j * (a @ h_matrix - h_matrix @ a) for a in sigmas]))
    # The identity only turns the global phase, and is kept so that S is the whole Gram matrix.
    a = np.linalg.lstsq(S, b, rcond=1e-10)[0]

    options = {"method": pq.TrotterQITE(domain), "measure": measure, "wires": range(qubits)}
    step = steps_of(pq.solve(h, state, 0.01, dt=0.01, times=[0.01], **options))[0]
    assert list(step.wires) == list(window)
    assert np.linalg.norm(a) > 0.1
    assert_allclose(qml.matrix(step.hamiltonian()), np.tensordot(a, sigmas, 1), atol=1e-8)


@pytest.mark.parametrize("drift", [0, 3])
def test_it_is_first_order_in_dt(drift, rng):
    H = heat((3, "zero")) / 80 + drift * pq.derivative(heat((3, "zero")).grid, 1) / 50
    initial = rng.random(8)
    exact = dense_solution(H, initial, [1.0])

    def error(steps):
        return worst_error([final(H, initial, 1, dt=1 / steps, method=pq.TrotterQITE(3))], exact)

    assert observed_order(error, [50, 100, 200]) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
def test_domains_are_windows_inside_one_axis():
    H = heat((3, "zero"), (2, "periodic"))
    for domain, windows in [(2, [[0, 1], [1, 2], [3, 4]]), (4, [[0, 1, 2], [3, 4]])]:
        solution = pq.solve(H, 1, 1e-3, times=[1e-3], dt=1e-3, method=pq.TrotterQITE(domain))
        assert [list(step.wires) for step in steps_of(solution)] == windows


def test_an_unstable_step_is_refused_with_the_largest_that_works():
    H, options = heat((4, "zero")), {"method": pq.TrotterQITE(4), "times": [1.0]}
    with pytest.raises(ValueError, match="stability limit") as refusal:
        pq.solve(H, 1, 1.0, dt=0.01, device=forbidden, **options)
    largest = float(re.search(r"works is ([\d.e-]+)\. ", str(refusal.value))[1])
    assert 0.99 < largest * np.linalg.eigvalsh(H.matrix().toarray())[-1] / 2 <= 1
    mode = np.sin(np.pi * np.arange(1, 17) / 17)
    values = pq.solve(H, mode, 1.0, dt=largest, **options).values
    assert worst_error(values, dense_solution(H, mode, [1.0])) < 1e-6


@pytest.mark.parametrize("encoding", ["binary", "gray"])
@pytest.mark.parametrize("kappa", [0.0, 0.05])
def test_it_chooses_a_step_that_follows_drift(encoding, kappa):
    grid = rod(4, "periodic", encoding=encoding)
    H = pq.derivative(grid, 1) - kappa * pq.laplacian(grid)
    initial = np.exp(np.sin(2 * np.pi * grid.coordinates[0]))
    solution = pq.solve(H, initial, 0.3, method=pq.TrotterQITE(4))
    assert worst_error(solution.values, dense_solution(H, initial, solution.times)) < 0.01


def test_a_grid_too_stiff_for_it_is_refused_at_once():
    with pytest.raises(ValueError, match="StaircaseQITE"):
        pq.solve(-pq.laplacian(rod(10)), 1, 1.0, method=pq.TrotterQITE(10), device=forbidden)


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
def test_on_a_spin_chain_only_local_words_are_measured_and_their_number_is_linear():
    counts = []
    for sites in (6, 8, 10):
        device = lightning(sites)
        pq.solve(
            ising(sites), 1, 0.01, dt=0.01, times=[0.01], method=pq.TrotterQITE(4), device=device
        )
        *stepping, _ = device.batches
        read = [tape.measurements[0].wires for batch in stepping for tape in batch]
        assert all(max(wires) - min(wires) == 3 for wires in read)
        counts.append(len(tapes_of(device)) - (sites + 1))
    assert counts[2] - counts[1] == counts[1] - counts[0] > 0


def test_a_domain_too_wide_to_hold_is_refused():
    with pytest.raises(ValueError, match="limit of 12"):
        pq.solve(ising(14), 1, 0.1, method=pq.TrotterQITE(14), device=forbidden)
