"""A QITE loop of the user's own, round ``StepFit``."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg

import pl_qite as pq
from pl_qite.support.pauli import PauliSum

ROD = pq.Grid(pq.Axis(3, length=1.0))
HEAT = -pq.laplacian(ROD)
START = ROD.coordinates[0] ** 2 * (1 - ROD.coordinates[0])
CHAIN = qml.Z(0) @ qml.Z(1) + 0.7 * qml.X(0) + 0.4 * qml.X(1)


def own_loop(fit, start, dt, steps, shots=None):
    """The field that a loop round a QNode reaches, with its norm."""
    templates, norm = [pq.FieldPrep(start, fit.wires)], np.linalg.norm(start)

    def gates():
        for template in templates:
            qml.apply(template)
        return qml.state()

    noise = np.random.default_rng(0)
    matrices = np.array([qml.matrix(word, wire_order=fit.wires) for word in fit.observables])
    state = templates[0].state()
    for _ in range(steps):
        values = (matrices @ state @ state.conj()).real
        if shots:
            values = 2 * noise.binomial(shots, np.clip((1 + values) / 2, 0, 1)) / shots - 1
        step = fit.step(values, dt)
        templates += step.templates
        state, norm = qml.matrix(step.templates[0]) @ state, norm * step.norm_factor
    return norm * qml.QNode(gates, qml.device("default.qubit", wires=fit.wires))()


def error(field, H, start, time):
    exact = scipy.linalg.expm(-time * H) @ start
    return np.linalg.norm(field - exact) / np.linalg.norm(exact)


def test_a_loop_solves_a_rod_with_its_norm():
    field = own_loop(pq.StepFit(HEAT), START, 1e-3, 30)
    assert error(field, HEAT.matrix().toarray(), START, 0.03) < 0.005


def test_noisy_values_are_filtered_without_being_announced():
    field = own_loop(pq.StepFit(HEAT), START, 1e-3, 30, shots=10_000)
    assert error(field, HEAT.matrix().toarray(), START, 0.03) < 0.05


def test_a_complex_state_under_a_real_operator_is_followed():
    start = np.array([1, 1j, 0.5, -0.3j])
    field = own_loop(pq.StepFit(CHAIN), start, 0.01, 30)
    assert error(field, qml.matrix(CHAIN), start, 0.3) < 0.005


def test_it_takes_the_steps_of_pool_qite():
    solution = pq.solve(HEAT, START, 0.01, dt=1e-3, times=[0.01], method=pq.PoolQITE())
    field = own_loop(pq.StepFit(HEAT), START, 1e-3, 10)
    np.testing.assert_allclose(field, solution.values[-1], atol=1e-9)


@pytest.mark.parametrize("wires", [31, 33, 70])
def test_words_do_not_overflow_on_many_wires(wires):
    """On all zeros, each spin under the field X turns about Y at the rate −1."""
    H = qml.sum(*(qml.X(wire) for wire in range(wires)))
    fit = pq.StepFit(H, pool=[qml.Y(wire) for wire in range(wires)], regularization=0)
    values = [float(set(next(iter(word.pauli_rep)).values()) == {"Z"}) for word in fit.observables]
    step = fit.step(values, 1e-3)
    np.testing.assert_allclose(step.coefficients, -1)
    assert step.pool[-1] == qml.Y(wires - 1)
    assert step.templates[0].cnots == 0


@pytest.mark.parametrize("padding", [0, 30, 80])
def test_products_of_words_match_pennylane(padding):
    wires = list(range(padding + 2))
    first = 0.5 * qml.X(0) @ qml.Y(wires[-1]) + 2j * qml.Z(0)
    second = qml.Y(0) @ qml.Y(wires[-1]) - qml.X(wires[-1])
    product = PauliSum.from_operator(first, wires) @ PauliSum.from_operator(second, wires)
    found = product.hamiltonian(wires, hermitian=False, pad=False).pauli_rep
    assert found == first.pauli_rep @ second.pauli_rep


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.StepFit(CHAIN).step([0.0], 0.1), "15 observables"),
        (lambda: pq.StepFit(CHAIN).step([500] * 15, 0.1), "values has 500"),
        (lambda: pq.StepFit(CHAIN).step([0] * 15, 5.0), "largest dt that works"),
        (lambda: pq.StepFit(lambda t: CHAIN), "constant H"),
        (
            lambda: pq.StepFit(
                -pq.laplacian(pq.Grid(pq.Axis(2, length=1.0, boundary=pq.Dirichlet(1.0))))
            ),
            "wall values",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
