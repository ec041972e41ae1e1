"""A file holds a run whose method made templates of its own."""

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from pl_qite.methods.base import Method, Move, Scheme
from pl_qite.templates.base import Template


class Turn(Template):
    cnots, real = 0, True

    def blocks(self):
        return [(np.array([[0.6, -0.8], [0.8, 0.6]]), (0,))]


class Turning(Scheme):
    exact_in_time = False

    def prepare(self, state, shots):
        return pq.FieldPrep(state, range(2))

    def step(self, circuit, reader, flow):
        return Move(circuit.then(Turn([1])), (Turn([1]),), 0.0, 0.0, None)

    def advice(self):
        return ""


class Turns(Method):
    def bind(self, problem, route):
        return Turning(problem)


@pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
def test_the_loaded_circuit_has_the_same_gates(tmp_path):
    solution = pq.solve(qml.X(0) @ qml.X(1), [1, 0, 0, 0], 1.0, dt=1.0, times=[1], method=Turns())
    solution.save(tmp_path / "run.npz")
    state = qml.matrix(pq.load(tmp_path / "run.npz").circuit, wire_order=[0, 1])(fuse=False)[:, 0]
    np.testing.assert_allclose(state, [0.6, 0.8, 0, 0], atol=1e-12)
