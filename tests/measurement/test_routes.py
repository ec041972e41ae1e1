"""Every route gives one answer, and that answer comes from the device."""

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import forbidden, lightning, state_of, tapes_of
from tests.experiments import dense_solution, heat, worst_error

H = heat((3, "zero")) / 80
RAMP = np.linspace(-1, 2, 8)
METHODS = pytest.mark.parametrize("method", [pq.StaircaseQITE(), pq.TrotterQITE(3)], ids=repr)
SHORT = {"t_end": 0.2, "dt": 0.02, "times": [0, 0.1, 0.2]}

PROBLEMS = {
    "real": (H, RAMP, None),
    "complex data": (H, np.exp(1j * RAMP), None),
    "complex H": ((1 + 0.5j) * H, RAMP, None),
    "spikes": (H, np.eye(8)[0] - np.eye(8)[7], None),
    "plate": (heat((2, "zero"), (2, "periodic")) / 80, np.outer(RAMP[:4], RAMP[4:]), None),
    "source": (heat((2, "zero")) / 80, RAMP[:4], lambda t, x: np.cos(t + x)),
}


@pytest.mark.filterwarnings("ignore:The estimated error")
@pytest.mark.parametrize(
    "method",
    [pq.StaircaseQITE(), pq.StaircaseQITE(2), pq.TrotterQITE(3), pq.TrotterQITE(2)],
    ids=repr,
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_all_routes_agree(name, method):
    operator, initial, source = PROBLEMS[name]
    options = {"source": source, "method": method, "dt": 0.02, "times": [0, 0.04, 0.08]}
    first, *others = (
        pq.solve(operator, initial, 0.08, measure=measure, fuse=fuse, **options).values
        for measure in ("state", "bases", "pauli", "auto")
        for fuse in (True, False)
    )
    assert worst_error(first[:1], first[-1:]) > 0.01
    assert max(worst_error(values, first) for values in others) < 1e-6


@METHODS
def test_only_pauli_bases_are_measured_and_the_steps_run_on_the_device(method):
    device = lightning(3)
    pq.solve(H, RAMP, method=method, device=device, **SHORT)
    assert [len(batch) for batch in device.batches] == [4] * 11
    assert {type(m) for tape in tapes_of(device) for m in tape.measurements} == {
        qml.measurements.ProbabilityMP
    }
    exact = dense_solution(H, RAMP, np.linspace(0, 0.2, 11))
    for batch, before, after in zip(device.batches[1:], exact, exact[1:], strict=False):
        preparation, *step = batch[0].operations
        assert_allclose(preparation.data[0], before / np.linalg.norm(before), atol=3e-3)
        moved = qml.matrix(qml.tape.QuantumScript(step), wire_order=range(3)) @ preparation.data[0]
        assert_allclose(moved, after / np.linalg.norm(after), atol=3e-3)


@METHODS
@pytest.mark.parametrize("measure", ["bases", "pauli", "state"])
def test_a_device_tampered_with_part_way_changes_the_result(method, measure):
    options = {"method": method, "measure": measure, "check_grid": False, **SHORT}
    honest = pq.solve(H, RAMP, **options).values
    device = lightning(3, tamper=lambda batch: [qml.RY(0.5, w) for w in range(3) if batch == 9])
    with pytest.warns(pq.AccuracyWarning, match="do not fit the circuit") as caught:
        tampered = pq.solve(H, RAMP, device=device, **options).values
    assert len(caught) == 1
    assert_allclose(tampered[0], honest[0], atol=1e-12)
    assert worst_error(tampered[-1:], honest[-1:]) > 1e-3


@METHODS
def test_saved_values_are_the_ones_read(method):
    device = lightning(3, tamper=lambda batch: [qml.RY(0.1, 0)])
    with pytest.warns(pq.AccuracyWarning, match="do not fit"):
        solution = pq.solve(H, RAMP + 2, method=method, device=device, **SHORT)
    turned = qml.matrix(qml.RY(0.1, 0), wire_order=range(3)) @ (RAMP + 2)
    assert_allclose(solution.values[0], turned, atol=1e-6)


@METHODS
@pytest.mark.parametrize("fuse", [False, True])
@pytest.mark.parametrize("name", ["real", "complex H", "plate"])
def test_the_circuit_replays_on_another_device(name, method, fuse):
    operator, initial, _ = PROBLEMS[name]
    solution = pq.solve(operator, initial, method=method, **SHORT)
    for index in (0, 1, -1):
        state = state_of(lambda i=index: solution.circuit(i, fuse=fuse), solution.wires)
        assert_allclose(state * solution.norms[index], solution.values[index].ravel(), atol=1e-7)


def test_with_a_source_the_field_is_where_the_last_wire_is_zero():
    solution = pq.solve(H, RAMP, source=1.0, **SHORT)
    assert solution.wires == [0, 1, 2, 3]
    field = state_of(lambda: solution.circuit(fuse=False), 4)[::2]
    assert_allclose(field / np.linalg.norm(field), solution.values[-1] / solution.norms[-1], 1e-7)


@METHODS
def test_unfused_circuits_grow_and_fused_ones_do_not(method):
    depths = {}
    for fuse in (True, False):
        device = lightning(3)
        pq.solve(H, RAMP, method=method, device=device, fuse=fuse, **SHORT)
        depths[fuse] = [len(batch[0].operations) for batch in device.batches]
    assert depths[True][-1] == depths[True][2]
    assert (np.diff(depths[False]) > 0).all()


def test_the_state_shortcut_takes_no_shots():
    with pytest.raises(ValueError, match="cannot take 100 shots"):
        pq.solve(H, 1, 1, measure="state", shots=100, device=forbidden)
