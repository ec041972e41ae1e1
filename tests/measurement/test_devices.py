import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from tests.devices import PLAIN_GATES, Plugin, forbidden, lightning, tapes_of
from tests.experiments import dense_solution, heat, worst_error

H = heat((3, "zero")) / 80
RAMP = np.linspace(-1, 2, 8)
SHORT = {"t_end": 0.06, "dt": 0.02, "times": [0.06]}
METHODS = pytest.mark.parametrize("method", [pq.StaircaseQITE(), pq.TrotterQITE(3)], ids=repr)


def count_cnots(tape):
    return sum(operation.name == "CNOT" for operation in tape.operations)


@METHODS
@pytest.mark.parametrize("measure", ["bases", "pauli"])
@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize("initial", [RAMP, np.exp(1j * RAMP**2)], ids=["real", "complex"])
def test_other_devices_get_plain_gates_at_the_rehearsed_cost(method, measure, fuse, initial):
    device = Plugin(3)
    options = {"method": method, "measure": measure, "fuse": fuse, "dt": 0.02, "times": [0.04]}
    solution = pq.solve(H, initial, 0.04, device=device, **options)
    tapes = tapes_of(device)
    assert {operation.name for tape in tapes for operation in tape.operations} <= PLAIN_GATES
    assert solution.cost == pq.Cost(len(tapes), 0, max(map(count_cnots, tapes)))
    rehearsal = pq.solve(H, initial, 0.04, **options)
    assert rehearsal.cost == solution.cost
    assert worst_error(solution.values, rehearsal.values) < 1e-7


@METHODS
def test_plain_gates_with_the_graph_on_or_off(method, graph):
    solution = pq.solve(H, -RAMP, method=method, device="default.mixed", **SHORT)
    assert worst_error(solution.values, dense_solution(H, -RAMP, [0.06])) < 1e-3


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit", "default.mixed"])
@pytest.mark.parametrize("wires", [["c", "a", "b"], [2, 0, 1], [1, 2, 3], [4, 1, 0, "x", 2], None])
@pytest.mark.parametrize("measure", ["bases", "pauli", "state"])
def test_string_permuted_and_spare_wires(name, wires, measure):
    solution = pq.solve(H, RAMP, device=qml.device(name, wires=wires), measure=measure, **SHORT)
    assert worst_error(solution.values, dense_solution(H, RAMP, [0.06])) < 1e-7


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit"])
@pytest.mark.parametrize("measure", ["bases", "state"])
@pytest.mark.parametrize("wires", [None, 3])
def test_wires_that_no_gate_touches_are_still_read(name, measure, wires):
    options = {"method": pq.TrotterQITE(1), "fuse": False, "wires": [0, 1, 2], "measure": measure}
    device = qml.device(name, wires=wires)
    solution = pq.solve(qml.X(2) + 0 * qml.Z(0), np.eye(8)[0], device=device, **options, **SHORT)
    exact = [np.cosh(0.06), -np.sinh(0.06), 0, 0, 0, 0, 0, 0]
    assert worst_error(solution.values, [np.array(exact)]) < 1e-3


def test_single_precision_is_no_fault():
    device = qml.device("lightning.qubit", wires=3, c_dtype=np.complex64)
    solution = pq.solve(H, RAMP, device=device, **SHORT)
    assert worst_error(solution.values, dense_solution(H, RAMP, [0.06])) < 1e-5


def test_too_few_wires_are_refused_with_the_reason():
    with pytest.raises(ValueError, match="needs 3 wires, but the device has 2"):
        pq.solve(H, 1, 1, device=forbidden(2))
    with pytest.raises(ValueError, match=r"needs 4 wires .*one for the source"):
        pq.solve(H, 1, 1, source=1, device=forbidden(3))


@pytest.mark.parametrize(("device", "error"), [("lightning.qbit", ValueError), (3, TypeError)])
def test_what_is_no_device_is_refused(device, error):
    with pytest.raises(error, match="device"):
        pq.solve(H, 1, 1, device=device)


@pytest.mark.filterwarnings("ignore::pennylane.exceptions.PennyLaneDeprecationWarning")
@pytest.mark.parametrize(("shots", "used"), [(None, 5000), (7000, 7000)])
def test_the_devices_own_shots_are_honoured(shots, used):
    device = qml.device("default.qubit", wires=3, shots=5000, seed=1)
    solution = pq.solve(H, RAMP, device=device, shots=shots, **SHORT)
    assert solution.cost.shots == used * solution.cost.circuits
    assert 1e-4 < worst_error(solution.values, dense_solution(H, RAMP, [0.06])) < 0.05


def test_each_round_is_one_batch_with_equal_shots():
    device = lightning(3)
    solution = pq.solve(H, RAMP, device=device, shots=2000, **SHORT)
    assert [[tape.shots.total_shots for tape in b] for b in device.batches] == [[2000] * 4] * 4
    assert solution.cost.shots == 32_000


@pytest.mark.parametrize("name", ["default.mixed", "lightning.qubit"])
def test_a_noise_model_sees_the_gates(name):
    noise = qml.noise.partial_wires(qml.RY, 0.1)
    model = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: noise(op.wires[1])})
    device = qml.add_noise(qml.device(name, wires=3), model)
    with pytest.warns(pq.AccuracyWarning, match="do not fit"):
        solution = pq.solve(H, RAMP, device=device, **SHORT)
    assert 0.01 < worst_error(solution.values, dense_solution(H, RAMP, [0.06])) < 0.5


@pytest.mark.parametrize("answer", [np.nan, 0.0])
def test_nonsense_from_a_device_is_a_failure(answer):
    device = Plugin(3)
    device.execute = lambda tapes, *_, **__: tuple(np.full(8, answer) for _ in tapes)
    with pytest.raises(pq.SolveError, match="probabilities sum to"):
        pq.solve(H, RAMP, device=device, **SHORT)
