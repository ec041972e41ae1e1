"""The arguments of `solve`, as people really give them."""

import copy
import math

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pl_qite as pq
from tests.devices import forbidden, lightning
from tests.experiments import dense_solution, final, ising, worst_error

H = -pq.laplacian(pq.Grid(pq.Axis(3, spacing=1.0)))
PLATE = -pq.laplacian(pq.Grid(pq.Axis(2, spacing=1.0), pq.Axis(3, spacing=1.0)))
STEP = np.array([0.0, 0, 0, 0, 1, 1, 1, 1])

FORMS = {
    "list": STEP.tolist(),
    "tuple": tuple(STEP),
    "integers": STEP.astype(np.uint8),
    "float32": STEP.astype(np.float32),
    "booleans": STEP > 0,
    "objects": STEP.astype(object),
    "complex": STEP + 0j,
    "column": STEP[:, None],
    "view": np.repeat(STEP, 2)[::2],
    "unmasked": np.ma.array(STEP),
    "series": pd.Series(STEP, index=range(10, 18)),
    "nullable series": pd.Series(STEP, dtype="Int64"),
    "frame": pd.DataFrame({"f": STEP}),
    "tensor": qml.numpy.array(STEP),
    "callable": lambda x: x > 4.5,
    "branching callable": lambda x: 1 if x > 4.5 else 0,
    "math callable": lambda x: math.floor(x / 5),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_gives_the_same_result(form):
    given, before = FORMS[form], copy.deepcopy(FORMS[form])
    values = final(H, given, 1.0)
    assert_array_equal(values, final(H, STEP, 1.0), strict=True)
    assert_array_equal(given, before)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (np.arange(32), np.arange(32).reshape(4, 8)),
        (pd.DataFrame(np.arange(32).reshape(4, 8)), np.arange(32).reshape(4, 8)),
        (lambda x, y: 2, np.full((4, 8), 2)),
        (np.float32(2), np.full((4, 8), 2)),
        (lambda x, y: np.linalg.norm([x, y]), np.hypot(*np.indices((4, 8)) + 1)),
        (lambda x, y: max(x, y), np.maximum(*np.indices((4, 8)) + 1)),
    ],
)
def test_a_plate_in_other_forms(given, meant):
    assert worst_error([final(PLATE, given, 0.1)], dense_solution(PLATE, meant, [0.1])) < 1e-7


def test_a_solution_does_not_follow_later_changes_to_its_input():
    initial = STEP.copy()
    solution = pq.solve(H, initial, 1)
    initial *= 5
    assert_allclose(solution.with_norm(pq.CorrectedNorm(1)).values, solution.values, atol=1e-7)


@pytest.mark.parametrize(
    "times",
    [[1, 2], (1.0, 2.0), range(1, 3), pd.Series([1, 2]), np.float32([[1], [2]]), iter([1, 2])],
)
def test_times_as_any_sequence_with_none_added(times):
    solution = pq.solve(H, STEP, np.int64(3), times=times)
    assert solution.times.tolist() == [1, 2]
    assert worst_error(solution.values, dense_solution(H, STEP, [1, 2])) < 1e-7


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=4, unique=True), st.floats(0.05, 2))
def test_steps_land_on_every_saved_time(times, dt):
    times = sorted(times)
    solution = pq.solve(H, STEP, 1, times=times, dt=dt)
    assert solution.times.tolist() == times
    assert worst_error(solution.values, dense_solution(H, STEP, times)) < 1e-6
    assert solution.cost.circuits / 4 - 1 >= times[-1] / dt - 1e-6


def test_what_a_solution_holds():
    solution = pq.solve(H, STEP, 2, dt=0.03)
    exact = dense_solution(H, STEP, np.linspace(0, 2, 21))
    assert_array_equal(solution.times, np.linspace(0, 2, 21))
    assert_allclose(solution.norms, np.linalg.norm(exact, axis=1), rtol=1e-7)
    assert_allclose(solution.energies, [f @ H.matrix() @ f / (f @ f) for f in exact], rtol=1e-6)
    assert repr(solution).startswith("<Solution: 21 times to t = 2, shape (8,), error estimate")
    with pytest.raises(IndexError, match="index=21"):
        solution.circuit(21)


@pytest.mark.parametrize("method", [None, pq.TrotterQITE(2)])
@pytest.mark.parametrize("norm", [None, pq.LinearNorm(), pq.CorrectedNorm()])
def test_a_zero_field_stays_zero_at_no_cost(method, norm):
    solution = pq.solve(H, 0, 1, method=method, norm=norm, device=forbidden, shots=10)
    for array in (solution.values, solution.norms, solution.energies, solution.error_estimate):
        assert_array_equal(array, 0)


def test_solving_inside_a_qnode_queues_nothing():
    assert not qml.tape.make_qscript(lambda: pq.solve(H, STEP, 1))().operations


X, Y, Z = qml.X, qml.Y, qml.Z
HAMILTONIANS = {
    "linear combination": (qml.Hamiltonian([0.5, -1, 0.5], [X(2), Z(0) @ Y(2), X(2)]), [0, 2]),
    "labels": (Z("b") @ X("a") + 0.3 * Y("a") + 2 * qml.I("b"), ["b", "a"]),
    "non-Hermitian": (X(1) + 0.4j * Y(0) @ Z(1), [0, 1]),
    "one word": (X(0) @ X(1), [0, 1]),
    "identity": (3 * qml.I([0, 1]), [0, 1]),
    "tiny": (1e-12 * X(0) + 1e-12 * Z(1), [0, 1]),
    "matrix": (qml.Hermitian(np.diag([1.0, 2, 3, 4]), [1, 0]), [0, 1]),
    "sparse": (
        qml.SparseHamiltonian(scipy.sparse.csr_matrix(np.diag([1.0, 2, 3, 4])), [1, 0]),
        [0, 1],
    ),
    "spin": (ising(2), [0, 1]),
}


@pytest.mark.parametrize(("method", "bound"), [(None, 1e-7), (pq.TrotterQITE(2), 0.01)])
@pytest.mark.parametrize("name", HAMILTONIANS)
def test_any_pennylane_hamiltonian(name, method, bound):
    operator, wires = HAMILTONIANS[name]
    initial, t_end = np.array([1, -2, 0.5, 3]), 5e11 if name == "tiny" else 0.5
    solution = pq.solve(operator, initial, t_end, method=method)
    assert solution.wires == wires
    exact = dense_solution(qml.matrix(operator, wire_order=wires), initial, solution.times)
    assert worst_error(solution.values, exact) < bound


def test_wires_set_the_register_of_a_pennylane_operator():
    wires, operator = ["spare", 1, 0], X(0) + 2 * Z(1)
    exact = dense_solution(qml.matrix(operator, wire_order=wires), STEP + 1j, [0.3])
    assert worst_error([final(operator, STEP + 1j, 0.3, wires=wires)], exact) < 1e-7


def test_an_exported_hamiltonian_solves_as_its_operator_does():
    assert_allclose(
        final(PLATE.hamiltonian(), np.arange(32), 1), final(PLATE, range(32), 1).ravel()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"H": -pq.laplacian(pq.Grid(pq.Axis(7, length=1))), "initial": np.ones(100)},
            "100 values.*128.*np.interp",
        ),
        ({"H": PLATE, "initial": np.ones((8, 4))}, "transposed"),
        ({"H": np.eye(8)}, "GridOperator"),
        ({"H": ising(64)}, "64 wires.*limit of 26"),
        ({"H": X(0), "initial": np.sin}, "cannot be a callable"),
        ({"H": X(0) + X(1), "wires": [0]}, r"wires \[1\]"),
        ({"H": X(0), "wires": [0, 0]}, "repeats"),
        ({"H": np.nan * X(0)}, "finite"),
        ({"initial": [1, 2, np.nan, 4, 5, 6, 7, 8]}, r"nan at index \(2,\).*neighbours"),
        ({"initial": np.ma.masked_equal(STEP, 0)}, "4 masked"),
        ({"initial": list("12345678")}, "must hold numbers"),
        ({"initial": pd.Series([1, None] * 4, dtype="Int64")}, "finite|must hold numbers"),
        ({"initial": 1e308}, "too near the largest float"),
        ({"initial": None}, "must hold numbers"),
        ({"initial": [[1], [1, 2]]}, "unequal length"),
        ({"initial": lambda t, x: x}, r"called with \(x\)"),
        ({"t_end": -1}, "t_end must be positive, got -1"),
        ({"t_end": "1"}, "t_end must be a number"),
        ({"t_end": np.inf}, "finite"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": 1e-15}, "past the limit of 1,000,000"),
        ({"times": [-1, 1]}, "negative time"),
        ({"times": [0.5, 0.2]}, "rising order"),
        ({"times": [2]}, "Raise t_end"),
        ({"times": []}, "sequence"),
        ({"H": ising(26), "times": np.linspace(0, 1, 99)}, "Save fewer"),
        ({"shots": 0}, "shots must be a whole number"),
        ({"measure": "basis"}, "Did you mean 'bases'"),
        ({"method": "trotter"}, r"TrotterQITE\(domain=4\)"),
        ({"method": pq.StaircaseQITE}, r"StaircaseQITE\(\)"),
        ({"norm": "linear"}, r"LinearNorm\(\)"),
        ({"fuse": "no"}, "True or False"),
        ({"wires": [3, 4, 5]}, "does not apply"),
        ({"checkpoint": "no/such/folder.npz"}, "folder that exists"),
    ],
)
def test_a_mistake_is_explained_before_any_circuit_runs(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pq.solve(**{"H": H, "initial": 1, "t_end": 1, "device": forbidden} | arguments)


def test_numpy_integers_serve_as_counts():
    options = {"method": pq.StaircaseQITE(np.int32(3)), "norm": pq.CorrectedNorm(np.int8(1))}
    solution = pq.solve(H, 1, 1, shots=np.int64(5000), device=lightning, **options)
    assert solution.cost.shots == 5000 * 84


def test_a_field_past_the_largest_float_has_no_small_error_estimate():
    with pytest.warns(pq.AccuracyWarning):
        run = pq.solve(pq.laplacian(pq.Grid(pq.Axis(5, length=1.0))), 1.0, 0.2)
    overflows = np.isinf(run.values).any(axis=1)
    assert overflows[-1]
    assert np.isinf(run.error_estimate[overflows]).all()
