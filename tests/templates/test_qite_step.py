import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import pl_qite as pq
from tests.devices import cnots_in, state_of

WORDS = [0.3 * qml.X("a") @ qml.Y(1), -0.8 * qml.Z("a"), 0.5 * qml.I(1), 0.2 * qml.Y(1)]


def decomposed(step):
    return qml.matrix(qml.tape.QuantumScript(step.decomposition()), wire_order=step.wires)


@given(st.integers(1, 4), st.booleans(), st.sampled_from([0, 1e-9, 1e-4, 1.0]), st.integers(0, 99))
def test_the_decomposition_is_exact_however_near_the_identity(qubits, real, dt, seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 2**qubits, 2**qubits))
    generator = 1j * (a - a.T) + (0 if real else b + b.T)
    step = pq.QITEStep(generator, dt, range(qubits))
    assert_allclose(step.matrix(), expm(-1j * dt * generator), atol=1e-12)
    assert_allclose(decomposed(step), expm(-1j * dt * generator), atol=1e-12)
    assert_allclose(qml.matrix(step.hamiltonian()), generator, atol=1e-12)
    assert step.cnots == cnots_in([step])


@given(
    st.text("IXYZ", min_size=2, max_size=3), st.sampled_from([1e-7, np.pi / 4, np.pi / 2, np.pi])
)
def test_a_degenerate_generator_decomposes_exactly(word, dt):
    wires = range(len(word))
    generator = qml.matrix(qml.pauli.string_to_pauli_word(word), wire_order=wires)
    step = pq.QITEStep(generator, dt, wires)
    assert_allclose(decomposed(step), expm(-1j * dt * generator), atol=1e-12)


def test_a_real_two_qubit_step_takes_two_cnots():
    assert cnots_in([pq.QITEStep(qml.X(0) @ qml.Y(1) + 0.3 * qml.Y(0), 1e-4, [0, 1])]) == 2


def test_trotterize_is_the_product_of_rotations():
    step = pq.QITEStep(qml.sum(*WORDS), 0.4, ["a", 1], trotterize=True)
    product = np.eye(4)
    for word in WORDS:
        product = expm(-0.4j * qml.matrix(word, wire_order=["a", 1])) @ product
    assert_allclose(decomposed(step), product, atol=1e-12)
    assert_allclose(step.matrix(), product, atol=1e-12)
    assert [op.name for op in step.decomposition()].count("PauliRot") == 3
    assert not np.allclose(product, pq.QITEStep(qml.sum(*WORDS), 0.4, ["a", 1]).matrix())


@pytest.mark.parametrize("trotterize", [False, True])
def test_it_is_a_valid_template(trotterize, graph):
    step = pq.QITEStep(qml.sum(*WORDS), 0.4, ["a", 1, 0], trotterize=trotterize)
    qml.ops.functions.assert_valid(step)
    assert isinstance(step.hamiltonian(), qml.Hamiltonian)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_a_generator_written_inside_a_qnode_is_not_applied(device, graph):
    def circuit():
        pq.QITEStep(0.5 * qml.Y(0), 1.0, [0])

    assert_allclose(state_of(circuit, 1, device), [np.cos(0.5), np.sin(0.5)], atol=1e-12)
    assert "QITEStep" in qml.draw(circuit)()


def test_a_gradient_passes_through_it():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(angle):
        qml.RY(angle, 0)
        pq.QITEStep(qml.Y(0), 0.2, [0])
        return qml.expval(qml.Z(0))

    assert qml.grad(circuit)(qml.numpy.array(0.3)) == pytest.approx(-np.sin(0.7))


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        ([[0, 1], [-1, 0]], "Hermitian"),
        (1j * qml.X(0), "Hermitian"),
        (np.eye(4), r"shape \(2, 2\)"),
        (qml.X(5), r"wires \[5\]"),
    ],
)
def test_a_bad_generator_is_refused(generator, message):
    with pytest.raises(ValueError, match=message):
        pq.QITEStep(generator, 0.1, [0])
