import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pl_qite as pq
from pl_qite.evolution.flow import Flow
from tests.devices import failing, forbidden, lightning, state_of
from tests.experiments import ising, rod


def lowest(H):
    return np.linalg.eigvalsh(qml.matrix(H))[0]


def hydrogen():
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, -0.66], [0, 0, 0.66]]))
    return qml.qchem.molecular_hamiltonian(molecule)[0]


HAMILTONIANS = {
    "critical Ising": lambda: ising(8),
    "ordered Ising": lambda: ising(8, 0.5),
    "negative field": lambda: ising(7, -1.5),
    "singlet": lambda: qml.spin.heisenberg("chain", [4]),
    "hydrogen": hydrogen,
    "offset": lambda: ising(3) + 1e4 * qml.I(0),
    "constant": lambda: 2 * qml.I(0),
}


@pytest.mark.parametrize("name", HAMILTONIANS)
def test_it_finds_the_lowest_eigenvalue(name):
    H = HAMILTONIANS[name]()
    found = pq.ground_state(H)
    assert found.converged
    assert found.energy == pytest.approx(lowest(H), abs=1e-6)
    assert (np.diff(found.energies) < 1e-9).all()


@given(st.lists(st.tuples(st.integers(-5, 5), st.text("IXYZ", min_size=3, max_size=3)), min_size=1))
def test_the_default_start_misses_no_ground_state(terms):
    H = qml.dot([c for c, _ in terms], [qml.pauli.string_to_pauli_word(w) for _, w in terms])
    assert pq.ground_state(H, wires=range(3)).energy == pytest.approx(lowest(H), abs=1e-6)


def test_the_state_and_circuit_on_a_grid():
    grid = pq.Grid(*rod(3, encoding="gray").axes, *rod(2).axes)
    found = pq.ground_state(-pq.laplacian(grid))
    mode = np.outer(*(np.sin(np.pi * x) for x in grid.coordinates))
    assert_allclose(found.state, mode / np.linalg.norm(mode), atol=1e-7)
    for fuse in (True, False):
        state = state_of(lambda fuse=fuse: found.circuit(fuse=fuse), 5).reshape(8, 4)
        assert_allclose(state[[0, 1, 3, 2, 6, 7, 5, 4]], found.state, atol=1e-7)


@pytest.mark.filterwarnings("ignore:ground_state has not converged")
def test_mottas_algorithm_on_a_critical_chain():
    found = pq.ground_state(ising(8), np.ones(256), method=pq.TrotterQITE(4), measure="pauli")
    assert found.energy == pytest.approx(lowest(ising(8)), rel=0.01)


@pytest.mark.parametrize("method", [None, pq.TrotterQITE(3)])
def test_under_shots_it_settles_at_the_noise(method):
    found = pq.ground_state(ising(3), method=method, shots=10_000, device=lightning)
    assert found.converged
    assert found.energy == pytest.approx(lowest(ising(3)), rel=0.01)


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"t_end": 0.1}, "Raise t_end"), ({"method": pq.StaircaseQITE(1)}, "raise domain")],
)
def test_it_says_when_it_has_not_converged(options, advice):
    with pytest.warns(pq.AccuracyWarning, match=f"has not converged.*{advice}"):
        found = pq.ground_state(ising(4), **options)
    assert not found.converged
    assert "not converged" in repr(found)


def test_a_failed_search_keeps_its_energies():
    with pytest.raises(pq.SolveError) as failure:
        pq.ground_state(ising(3), device=failing(3, 3))
    assert_allclose(failure.value.solution.energies, pq.ground_state(ising(3)).energies[:3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": pq.derivative(rod(2), 1)}, "Hermitian"),
        ({"H": -pq.laplacian(rod(2, pq.Dirichlet(1)))}, "wall values"),
        ({"initial": 0}, "all zeros"),
        ({"tolerance": -1}, "tolerance"),
        ({"dt": 5, "method": pq.TrotterQITE(2)}, "stability limit"),
    ],
)
def test_a_bad_search_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pq.ground_state(**{"H": ising(2), "device": forbidden} | arguments)


def lowest_reached(matrix, start):
    energies, modes = np.linalg.eigh(matrix)
    return energies[abs(modes.conj().T @ start) > 1e-6][0]


def basis(bits):
    return np.eye(1, 2 ** len(bits), int(bits, 2))[0]


def hubbard():
    return qml.spin.fermi_hubbard("chain", [4], hopping=1, coulomb=4)


SECTORS = {
    "particle number": (hubbard, basis("10010110")),
    "cation": (hydrogen, basis("1000")),
    "anion": (hydrogen, basis("1110")),
    "triplet": (hydrogen, basis("1010")),
    "triplet with no net spin": (hydrogen, basis("1001") - basis("0110")),
    "total spin": (lambda: qml.spin.heisenberg("chain", [4]), basis("0011") + 1j * basis("1100")),
    "parity": (lambda: ising(5, 1.5), basis("00000") - basis("11111")),
    "eigenstate": (lambda: ising(4), np.linalg.eigh(qml.matrix(ising(4), range(4)))[1][:, 9]),
}


@pytest.mark.parametrize("dt", [None, 0.5])
@pytest.mark.parametrize("name", SECTORS)
def test_a_start_stays_in_its_symmetry_sector(name, dt):
    H, start = SECTORS[name][0](), SECTORS[name][1]
    found = pq.ground_state(H, start, dt=dt)
    assert found.converged
    exact = lowest_reached(qml.matrix(H, found.wires), start)
    assert found.energy == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("qubits", [6, 12])
def test_an_odd_start_gives_the_first_odd_mode(qubits):
    found = pq.ground_state(-pq.laplacian(rod(qubits)), lambda x: (x - 0.5) * x * (1 - x))
    assert found.converged
    assert found.energy == pytest.approx(4 * np.pi**2, rel=1e-3)


def test_a_faint_part_of_the_ground_state_is_still_found():
    found = pq.ground_state(-pq.laplacian(rod(5)), lambda x: np.sin(2 * np.pi * x) + 1e-6)
    assert found.energy == pytest.approx(np.pi**2, rel=1e-3)
    weak_field = -sum(qml.Z(wire) + 0.05 * qml.X(wire) for wire in range(8))
    assert pq.ground_state(weak_field, basis("1" * 8)).energy == pytest.approx(lowest(weak_field))


def test_shot_noise_does_not_leave_the_sector():
    found = pq.ground_state(hydrogen(), basis("1000"), shots=10_000, device=lightning)
    assert found.energy == pytest.approx(
        lowest_reached(qml.matrix(hydrogen()), basis("1000")), 0.02
    )


def test_a_search_in_which_rounding_wins_says_so(monkeypatch):
    monkeypatch.setattr("pl_qite.evolution.sector.SectorFlow.fields", Flow.fields)
    with pytest.warns(pq.AccuracyWarning, match="symmetry sector"):
        found = pq.ground_state(hubbard(), basis("10010110"))
    assert not found.converged
