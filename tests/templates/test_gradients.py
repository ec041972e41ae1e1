"""A template's own numbers are refused by name when traced; gates around it differentiate."""

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq

TRACED = {
    "dt": lambda a: pq.QITEStep(qml.Y(0), a, wires=[0]),
    "generator": lambda a: pq.QITEStep([[a, 0], [0, 1]], 0.1, wires=[0]),
    "coefficient of the generator": lambda a: pq.QITEStep(qml.s_prod(a, qml.Y(0)), 0.1, wires=[0]),
    "values": lambda a: pq.FieldPrep([a, 1.0], wires=[0]),
    "after": lambda a: pq.StaircaseStep([1, 0], qml.math.stack([a, a * a]), wires=[0]),
}


@pytest.fixture(params=["autograd", pytest.param("jax", marks=pytest.mark.extras), "torch"])
def gradient(request):
    def of(queue, at):
        @qml.qnode(qml.device("default.qubit"))
        def circuit(a):
            queue(a)
            return qml.expval(qml.Z(0))

        if request.param == "autograd":
            return qml.grad(circuit)(qml.numpy.array(at))
        library = pytest.importorskip(request.param)
        if request.param == "jax":
            return library.grad(circuit)(at)
        circuit(a := library.tensor(at, requires_grad=True)).backward()
        return a.grad

    return of


@pytest.mark.parametrize("name", TRACED)
def test_a_traced_number_is_refused_by_name(name, gradient):
    with pytest.raises(TypeError, match=f"{name} is being traced"):
        gradient(TRACED[name], 0.1)


def test_a_gate_beside_a_template_has_the_right_gradient(gradient):
    def queue(angle):
        qml.RY(angle, 0)
        pq.QITEStep(qml.Y(0), qml.numpy.array(0.1), wires=[0])

    assert float(gradient(queue, 0.3)) == pytest.approx(-np.sin(0.5), rel=1e-5)
