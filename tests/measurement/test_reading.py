"""Reading a state from samples: unbiased, of low rank, and unable to hide a bad device."""

import warnings

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from tests.devices import lightning, tapes_of, watched
from tests.experiments import errors, hot_spots, listening, rod, sine, worst_error

ROD = -pq.laplacian(rod(6))


def plate(qubits):
    return -pq.laplacian(pq.Grid(*rod(qubits // 2).axes * 2))


def read(H, field, device=None, shots=10_000, **options):
    return pq.solve(H, field, 1, times=[0], shots=shots, device=device, **options)


@pytest.mark.parametrize(("qubits", "bound"), [(6, 0.02), (10, 0.03), (16, 0.03)])
def test_the_error_does_not_grow_with_the_grid(qubits, bound):
    H, times = plate(qubits), np.linspace(0, 0.01, 6)
    run = pq.solve(H, hot_spots, 0.01, dt=0.002, times=times, shots=10_000, seed=1)
    exact = pq.reference(H, hot_spots, times)
    assert worst_error(run.values, exact) < bound
    assert 0.9 <= (abs(run.values - exact) <= 2 * run.std).mean() <= 0.99
    assert run.cost.circuits == 6 * (qubits + 1)


@pytest.mark.parametrize("qubits", [6, 9])
def test_rough_data_meets_the_cramer_rao_bound(qubits, rng):
    field = rng.normal(size=2**qubits)
    error = worst_error(read(-pq.laplacian(rod(qubits)), field, seed=0).values, [field])
    assert error == pytest.approx(np.sqrt(2**qubits / (4 * (qubits + 1) * 10_000)), rel=0.2)


@pytest.mark.parametrize("wave", [0, 4j])
def test_readings_average_to_the_state(wave):
    H = -pq.laplacian(rod(4))
    field = np.exp(-20 * (H.grid.coordinates[0] - 0.4) ** 2 + wave * H.grid.coordinates[0])
    with warnings.catch_warnings(action="ignore"):
        values = [read(H, field, shots=200, seed=seed).values[0] for seed in range(100)]
    assert (
        worst_error([np.mean(values, axis=0)], [field]) < errors(values, [field] * 100).mean() / 6
    )


@pytest.mark.parametrize(
    ("qubits", "wire", "gate", "angle", "shots"),
    [
        *((6, wire, qml.RY, angle, 10_000) for wire in range(6) for angle in (0.2, 1.0)),
        (6, 2, qml.RZ, 0.3, 10_000),
        (6, 4, qml.RX, 0.3, 100_000),  # The wire is near |+⟩, so the field changes by only 3%.
        *((20, wire, qml.RY, 0.2, 10_000) for wire in (0, 19)),
    ],
)
def test_a_rotation_on_the_device_shows_in_the_values(qubits, wire, gate, angle, shots):
    H = plate(qubits)
    x, y = np.meshgrid(*H.grid.coordinates, indexing="ij")
    field = (hot_spots(x, y) + (0 if gate is qml.RY else np.exp(2j * x))).ravel()
    turned = (gate(angle, 0).matrix() @ field.reshape(2**wire, 2, -1)).ravel()
    change = turned * np.exp(-1j * np.angle(np.vdot(field, turned))) - field
    with pytest.warns(pq.AccuracyWarning, match="do not fit"):
        run = read(H, field, lightning(qubits, tamper=lambda batch: [gate(angle, wire)]), shots)
    shown = np.vdot(change, run.values.ravel() - field).real / np.vdot(change, change).real
    assert 0.9 < shown < 1.1


def test_a_rotation_too_small_to_notice_is_still_read_in_full():
    """On the first wire of two distant spots, only one basis of the seven can see it."""
    field = np.exp(-300 * (ROD.grid.coordinates[0] - 0.25) ** 2)
    change = (qml.RY(0.03, 0).matrix().real @ field.reshape(2, -1)).ravel() - field
    with warnings.catch_warnings(action="ignore"):
        devices = (lightning(6, seed, tamper=lambda _: [qml.RY(0.03, 0)]) for seed in range(60))
        mean = np.mean([read(ROD, field, device).values[0] for device in devices], axis=0)
    assert (mean - field) @ change / (change @ change) == pytest.approx(1, abs=0.15)


def broken(kind, wires):
    device, first = qml.device("lightning.qubit", wires=wires, seed=1), []
    execute = device.execute

    def faulty(tapes, *arguments, **options):
        first.append(tapes)
        if kind == "stale":
            return execute(first[0], *arguments, **options)
        swaps = [qml.SWAP([wire, wires - 1 - wire]) for wire in range(wires // 2)]
        uniform = [qml.Hadamard(wire) for wire in range(wires)]
        circuits = {
            "idle": lambda t: [],
            "uniform": lambda t: uniform,
            "reversed": lambda t: t.operations + swaps,
        }
        return execute(
            tuple(t.copy(operations=circuits[kind](t)) for t in tapes), *arguments, **options
        )

    device.execute = faulty
    return device


@pytest.mark.parametrize("kind", ["idle", "stale", "uniform", "reversed"])
@pytest.mark.parametrize("qubits", [4, 14])
def test_a_broken_device_warns_and_does_not_give_the_known_answer(kind, qubits):
    H, run = plate(qubits), {"times": [0, 0.01], "dt": 0.01, "shots": 1000}
    with listening() as messages:
        values = pq.solve(H, hot_spots, 0.01, device=broken(kind, qubits), **run).values
    assert any("do not fit" in message for message in messages)
    assert worst_error(values, pq.reference(H, hot_spots, [0, 0.01])) > 0.1


def test_uniform_outcomes_are_noticed_for_rough_data(rng):
    with listening() as messages:
        read(
            plate(14),
            rng.normal(size=2**14),
            broken("uniform", 14),
            shots=300,
            method=pq.StaircaseQITE(6),
        )
    assert any("do not fit" in message for message in messages)


@pytest.mark.parametrize("measure", ["bases", "pauli"])
def test_an_error_too_small_for_one_reading_is_found_over_the_run(measure):
    def warned(steps):
        device = lightning(3, tamper=lambda batch: [qml.RY(0.03, 0)])
        options = {"shots": 500, "measure": measure, "dt": 1e-3, "times": [steps * 1e-3]}
        with listening() as messages:
            pq.solve(-pq.laplacian(rod(3)), sine, 1, device=device, **options)
        return any("do not fit" in message for message in messages)

    assert [warned(1), warned(120)] == [False, True]


def test_a_large_register_is_sampled_in_the_devices_own_wire_order():
    device = watched(qml.device("default.qubit", wires=[*range(14, -1, -1)], seed=1))
    values = read(plate(14), hot_spots, device).values
    assert worst_error(values, pq.reference(plate(14), hot_spots, [0])) < 0.03
    assert {type(tape.measurements[0]) for tape in tapes_of(device)} == {qml.measurements.SampleMP}
