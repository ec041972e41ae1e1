from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import PLAIN_GATES, Plugin, failing, forbidden, lightning, tapes_of, watched
from tests.experiments import dense_solution, heat, ising, listening, worst_error

H = heat((4, "zero"))
BUMP = np.exp(-((np.arange(16) - 5) ** 2) / 9)
RUN = {"H": H, "initial": BUMP, "t_end": 0.02, "dt": 0.01, "times": [0, 0.02], "shots": 10_000}
EXACT = dense_solution(H, BUMP, [0, 0.02])


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr("pl_qite.devices.dispatch.time", SimpleNamespace(sleep=waits.append))
    return waits


def noisy(rate, wires=4, seed=1, extra=(), flips=0.02):
    """Noise of another kind than mitigation assumes, and `extra` gates before the basis change."""

    def add(tape):
        gates = []
        for gate in tape.operations:
            gates += [
                gate,
                *(qml.DepolarizingChannel(rate, w) for w in gate.wires if gate.name == "CNOT"),
            ]
        end = len(gates) - (gates[-1].name in ("Hadamard", "RX"))
        gates[end:end] = extra
        gates += [qml.BitFlip(flips, wire) for wire in range(wires)]
        return [tape.copy(operations=gates)], lambda results: results[0]

    return qml.transform(add)(qml.device("default.mixed", wires=wires, seed=seed))


def error_on(device, **changes):
    with listening() as messages:
        solution = pq.solve(**RUN | changes, device=device)
    return worst_error(solution.values, EXACT), solution, " ".join(messages)


@pytest.mark.parametrize(
    "changes",
    [{}, {"shots": None}, {"initial": BUMP + 1e-9j}, {"measure": "pauli"}],
    ids=["real", "exact", "complex", "pauli"],
)
def test_mitigation_removes_most_of_the_error(changes):
    bare, _, messages = error_on(noisy(0.008), **changes)
    assert "do not fit" in messages
    error, _, messages = error_on(pq.Hardware(noisy(0.008)), **changes)
    assert error < bare / 3 and "The device" not in messages


@pytest.mark.parametrize("method", [pq.PoolQITE(2), pq.TrotterQITE(3)], ids=repr)
def test_it_serves_every_method(method):
    H = heat((3, "zero")) / 80
    initial = np.arange(1.0, 9)
    run = {"dt": 0.05, "times": [0.3], "shots": 10_000}
    with listening():
        bare, mitigated = (
            worst_error(
                pq.solve(H, initial, 0.3, method=method, device=device, **run).values,
                dense_solution(H, initial, [0.3]),
            )
            for device in (noisy(0.015, 3), pq.Hardware(noisy(0.015, 3)))
        )
    assert mitigated < min(bare, 0.04)


@pytest.mark.parametrize("wire", range(4))
@pytest.mark.parametrize("angle", [0.1, 0.6])
def test_mitigation_does_not_hide_a_rotation(wire, angle):
    def read(extra):
        device = pq.Hardware(noisy(0.008, extra=extra))
        return error_on(device, times=[0, 1e-9], shots=10**6)[1].values[0]

    plain = read([])
    change = qml.matrix(qml.RY(angle, wire), range(4)).real @ plain - plain
    assert 0.9 < (read([qml.RY(angle, wire)]) - plain) @ change / (change @ change) < 1.3


def test_a_device_that_is_all_noise_warns_and_is_not_corrected_into_the_answer():
    error, _, messages = error_on(pq.Hardware(noisy(0.5, flips=0.5)))
    assert error > 0.2 and "do not fit" in messages


def test_std_matches_the_scatter_of_mitigated_runs():
    runs = [error_on(pq.Hardware(noisy(0.01, seed=seed)), times=[0, 1e-9])[1] for seed in range(10)]
    scatter = np.std([run.values[0] for run in runs], axis=0, ddof=1)
    claimed = np.mean([np.linalg.norm(run.std[0]) for run in runs])
    assert claimed == pytest.approx(np.linalg.norm(scatter), rel=0.3)
    assert claimed > 1.2 * np.linalg.norm(pq.solve(**RUN, seed=1).std[0])


def test_circuits_get_shorter_as_the_noise_rises_and_what_they_discard_is_estimated():
    lengths = []
    for rate in (0, 0.05):
        device = watched(noisy(rate))
        _, solution, _ = error_on(pq.Hardware(device, mitigate=False))
        lengths.append(sum(gate.name == "CNOT" for gate in device.batches[-1][0].operations))
    assert lengths[1] < lengths[0]
    assert solution.error_estimate.min() > 0.003


def test_a_rehearsal_prices_the_run():
    plugin = Plugin(4)
    rehearsal, run = (
        pq.solve(**RUN, device=pq.Hardware(device)) for device in ("lightning.qubit", plugin)
    )
    assert rehearsal.cost == run.cost
    assert run.cost.circuits == len(tapes_of(plugin)) == 4 + 3 * 5
    assert {gate.name for tape in tapes_of(plugin) for gate in tape.operations} <= PLAIN_GATES
    assert worst_error(rehearsal.values, EXACT) < 0.02


@pytest.mark.parametrize("qubits", [4, 13])
def test_shots_are_split_to_the_limits_and_pooled(qubits):
    device, H = lightning(qubits), heat((qubits, "zero"))
    hardware = pq.Hardware(device, max_shots=700, max_batch_shots=1500)
    solution = pq.solve(
        H, np.exp(np.linspace(0, 1, 2**qubits)), 1, times=[0], shots=2000, device=hardware
    )
    shots = [[tape.shots.total_shots for tape in batch] for batch in device.batches]
    assert max(map(max, shots)) <= 700 and max(map(sum, shots)) <= 1500
    assert solution.cost.shots == sum(map(sum, shots)) == 2000 * {4: 4 + 5, 13: 4 + 2 * 14}[qubits]
    assert worst_error(solution.values, [np.exp(np.linspace(0, 1, 2**qubits))]) < 0.03


def test_time_outs_in_one_call_of_ten_cost_only_their_circuits(rng, waits):
    device, calls = Plugin(4), []
    execute = device.execute

    def flaky(tapes, execution_config):
        calls.append(len(tapes))
        results = execute(tapes)
        if rng.random() < 0.1:
            raise TimeoutError("no answer")
        return results

    device.execute = flaky
    error, solution, _ = error_on(pq.Hardware(device), dt=5e-4, shots=3000)
    assert error < 0.04 and waits
    assert solution.cost.circuits == sum(calls)


@pytest.mark.parametrize(
    ("error", "attempts"),
    [
        (ConnectionResetError(), 3),
        (RuntimeError("429 Too Many Requests"), 3),
        (type("ReadTimeout", (Exception,), {})(), 3),
        (ValueError("timeout must be positive"), 1),
        (RuntimeError("Unauthorized connection"), 1),
        (RuntimeError("the circuit is too deep"), 1),
    ],
    ids=repr,
)
def test_only_passing_faults_are_retried_and_ever_more_slowly(error, attempts, waits):
    with pytest.raises(pq.SolveError):
        pq.solve(**RUN, device=pq.Hardware(failing(4, 0, error), retries=2))
    assert len(waits) == attempts - 1
    assert waits == sorted(set(waits))


def test_the_cost_counts_what_a_transform_multiplies():
    inner = watched(qml.device("default.mixed", wires=4, seed=1))
    folded = qml.noise.mitigate_with_zne(
        inner, [1, 3], qml.noise.fold_global, qml.noise.richardson_extrapolate
    )
    plain, (_, solution, _) = pq.solve(**RUN, device=Plugin(4)).cost, error_on(folded)
    assert solution.cost.circuits == len(tapes_of(inner)) == 2 * plain.circuits
    assert solution.cost.cnots == 3 * plain.cnots


def test_a_failure_before_any_saved_time_keeps_its_steps_and_its_cost(tmp_path):
    run = RUN | {"dt": 0.004, "times": [0.02], "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(pq.SolveError) as failure:
        pq.solve(**run, device=failing(4, 3))
    assert len(failure.value.solution.steps) == 3
    assert pq.solve(**run).cost.circuits == 5 * (6 + 1)


@pytest.mark.parametrize("method", [None, pq.PoolQITE(2)])
def test_a_ground_search_resumes(method, tmp_path):
    search = {"H": ising(3), "method": method, "checkpoint": tmp_path / "g.npz"}
    device = lightning(3)
    whole = pq.ground_state(ising(3), method=method, device=(counting := lightning(3)))
    with pytest.raises(pq.SolveError):
        pq.ground_state(**search, device=failing(3, 6))
    resumed = pq.ground_state(**search, device=device)
    assert_allclose(resumed.energies, whole.energies)
    assert len(device.batches) <= len(counting.batches) - 5
    with pytest.raises(ValueError, match="different problem"):
        pq.solve(ising(3), 1, 1, checkpoint=search["checkpoint"], device=forbidden)


class Secretive(Plugin):
    """Samples 1,000 times whatever it is asked."""

    def execute(self, circuits, execution_config=None):
        return super().execute([tape.copy(shots=1000) for tape in circuits])


def test_a_device_that_samples_is_never_taken_for_an_exact_one():
    with pytest.raises(pq.SolveError, match=r"is sampling.*shots=1000"):
        pq.solve(**RUN | {"shots": None}, device=Secretive(4))
    like_iqm = Secretive(4)
    like_iqm._default_shots = 1000
    assert pq.solve(**RUN | {"shots": None}, device=like_iqm).std.all()


class OnlySamples(Plugin):
    def execute(self, circuits, execution_config=None):
        if not isinstance(measurement := circuits[0].measurements[0], qml.measurements.SampleMP):
            raise qml.exceptions.DeviceError(f"Measurement {measurement} not accepted")
        return super().execute(circuits)


def test_a_device_that_lacks_a_measurement_is_asked_for_another_or_a_route_is_named():
    assert error_on(OnlySamples(4))[0] < 0.02
    for measure, route in [("auto", "Set shots"), ("state", "measure='auto'")]:
        with pytest.raises(pq.SolveError, match=route):
            pq.solve(**RUN | {"shots": None}, device=OnlySamples(4), measure=measure)


def test_a_providers_known_cap_on_shots():
    device = Plugin(4)
    device.short_name = "monarq.default"
    with pytest.raises(ValueError, match="limit of 1,000 shots"):
        pq.solve(**RUN, device=device)
    pq.solve(**RUN | {"shots": 2000}, device=pq.Hardware(device))
    assert {tape.shots.total_shots for tape in tapes_of(device)} == {1000}


@pytest.mark.parametrize(
    "options", [{"retries": -1}, {"max_shots": 0}, {"mitigate": "no"}], ids=str
)
def test_bad_options_are_refused(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        pq.Hardware("lightning.qubit", **options)
