import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import cnots_in, random_state, state_of

KINDS = st.sampled_from([float, complex])


@given(st.integers(1, 5), KINDS, KINDS, st.integers(0, 999))
def test_it_takes_one_state_to_the_other(qubits, first, second, seed):
    rng = np.random.default_rng(seed)
    before, after = random_state(rng, qubits, first), random_state(rng, qubits, second)

    def circuit():
        qml.StatePrep(before, range(qubits))
        pq.StaircaseStep(3 * before, 0.1 * after, range(qubits))

    assert_allclose(state_of(circuit, qubits), after, atol=1e-12)


def test_a_domain_keeps_every_gate_on_adjacent_wires():
    before, after = np.sin(np.linspace(0, 3, 64)), np.linspace(-1, 2, 64)
    step = pq.StaircaseStep(before, after, range(6), domain=2)
    assert all(max(op.wires) - min(op.wires) < 2 for op in step.decomposition())
    assert step.cnots == cnots_in([step]) <= 20
    moved = qml.matrix(step) @ before / np.linalg.norm(before)
    assert_allclose(moved, after / np.linalg.norm(after), atol=1e-12)


@pytest.mark.parametrize("domain", [None, 2])
def test_it_is_a_valid_template(domain, rng, graph):
    states = random_state(rng, 3), random_state(rng, 3, complex)
    qml.ops.functions.assert_valid(pq.StaircaseStep(*states, ["a", 0, 4], domain=domain))
