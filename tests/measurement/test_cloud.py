"""The real IonQ and Braket plugins, with their services replaced in-process and no sockets."""

import json
import socket
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from tests.experiments import dense_solution, heat, worst_error

pytestmark = [pytest.mark.extras, pytest.mark.filterwarnings("ignore:Setting shots on device")]

H, RAMP = heat((3, "zero")), np.linspace(-1, 2, 8)
RUN = {"H": H, "initial": RAMP, "t_end": 0.002, "dt": 0.002, "times": [0.002], "shots": 5000}


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a test opened a socket")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr("pl_qite.devices.dispatch.time", SimpleNamespace(sleep=lambda wait: None))


def assert_right(solution):
    assert worst_error(solution.values, dense_solution(H, RAMP, [0.002])) < 0.04


class IonQService:
    """Answers the plugin's requests. `statuses` are given to the first submissions."""

    GATES = (("rx", qml.RX), ("ry", qml.RY), ("rz", qml.RZ), ("h", qml.Hadamard))

    def __init__(self):
        self.jobs, self.statuses, self._rng = [], [], np.random.default_rng(0)

    def post(self, url, data, **options):
        if self.statuses:
            return self._response({"error": "refused"}, self.statuses.pop(0))
        self.jobs.append(json.loads(data))
        return self._response({"id": "job", "status": "submitted"})

    def get(self, url, **options):
        if not url.endswith("probabilities"):
            done = {"probabilities": {"url": "job/probabilities"}}
            return self._response({"id": "job", "status": "completed", "results": done})
        job = self.jobs[-1]
        tables = [
            self._run(c["circuit"], job) for c in job["input"].get("circuits", [job["input"]])
        ]
        return self._response(dict(enumerate(tables)) if len(tables) > 1 else tables[0])

    def _run(self, gates, job):
        operations = [
            qml.CNOT([gate["control"], gate["target"]])
            if gate["gate"] == "cnot"
            else dict(self.GATES)[gate["gate"]](
                *[gate[k] for k in gate.keys() & {"rotation"}], gate["target"]
            )
            for gate in gates
        ]
        little_endian = range(job["input"]["qubits"])[::-1]
        state = qml.matrix(qml.tape.QuantumScript(operations), little_endian)[:, 0]
        counts = self._rng.multinomial(job["shots"], abs(state) ** 2 / np.vdot(state, state).real)
        return {str(k): count / job["shots"] for k, count in enumerate(counts) if count}

    @staticmethod
    def _response(body, status=200):
        import requests

        response = requests.Response()
        response.status_code, response._content = status, json.dumps(body).encode()
        return response


@pytest.fixture
def ionq(monkeypatch):
    service = IonQService()
    monkeypatch.setattr("requests.post", service.post)
    monkeypatch.setattr("requests.get", service.get)
    service.device = lambda wires=3, **options: qml.device(
        "ionq.simulator", wires=wires, api_key="none", **options
    )
    return service


@pytest.mark.parametrize("own_shots", [None, 100])
def test_ionq_gets_one_job_a_round_with_the_runs_shots_and_fresh_noise(own_shots, ionq):
    solution = pq.solve(
        **RUN, device=ionq.device(shots=own_shots, noise_model="aria-1", noise_seed=7)
    )
    assert_right(solution)
    assert [job["shots"] for job in ionq.jobs] == [5000, 5000]
    assert len({job["noise"]["seed"] for job in ionq.jobs}) == 2


def test_ionqs_rate_limit_is_waited_out_but_a_refusal_is_not(ionq):
    ionq.statuses += [429, 503]
    assert_right(pq.solve(**RUN, device=pq.Hardware(ionq.device())))
    ionq.statuses += [401, 401]
    with pytest.raises(pq.SolveError):
        pq.solve(**RUN, device=pq.Hardware(ionq.device()))
    assert ionq.statuses == [401]


def test_ionq_settings_that_would_waste_a_job_are_refused(ionq):
    sharpened = qml.device("ionq.qpu", wires=3, api_key="none", sharpen=True)
    for device, message in [(ionq.device(36), "Open it with wires=3"), (sharpened, "sharpen")]:
        with pytest.raises(ValueError, match=message):
            pq.solve(**RUN, device=device)
    with pytest.raises(ValueError, match="Set shots"):
        pq.solve(**RUN | {"shots": None}, device=ionq.device())
    assert not ionq.jobs


@pytest.fixture
def braket(monkeypatch):
    """`braket.aws.qubit`, whose AwsDevice is Braket's local simulator. `faults` come first."""
    from braket.aws import AwsDeviceType
    from braket.device_schema import DeviceActionType
    from braket.devices import LocalSimulator

    service, simulator = SimpleNamespace(shots=[], faults=[]), LocalSimulator()

    def run(task, shots, inputs=None, **options):
        if fault := service.faults and service.faults.pop(0):
            if fault == "failed":
                return SimpleNamespace(result=lambda: None, id="task")
            raise fault
        service.shots.append(shots)
        return simulator.run(task, shots=shots, inputs=inputs)

    def device(program_sets):
        properties = simulator.properties.copy(deep=True)
        properties.service.shotsRange = (1, 100_000)
        if not program_sets:
            del properties.action[DeviceActionType.OPENQASM_PROGRAM_SET]
        session = SimpleNamespace(add_braket_user_agent=lambda name: None)
        aws = SimpleNamespace(
            name="fake",
            type=AwsDeviceType.SIMULATOR,
            properties=properties,
            run=run,
            aws_session=session,
        )
        monkeypatch.setattr(plugin.AwsDevice, "__new__", lambda *arguments, **options: aws)
        return qml.device("braket.aws.qubit", wires=3, device_arn="fake", shots=None)

    from braket.pennylane_plugin import braket_device as plugin

    stand_in = type("AwsDevice", (), {"DEFAULT_SHOTS_SIMULATOR": 0, "DEFAULT_SHOTS_QPU": 1000})
    monkeypatch.setattr(plugin, "AwsDevice", stand_in)
    service.device = device
    return service


def test_braket_keeps_its_finished_tasks_through_throttling(braket):
    from botocore.exceptions import ClientError

    throttled = ClientError({"Error": {"Code": "ThrottlingException"}}, "CreateQuantumTask")
    braket.faults += [None, None, None, None, throttled]
    solution = pq.solve(**RUN, device=pq.Hardware(braket.device(program_sets=False)))
    assert_right(solution)
    assert (len(braket.shots), solution.cost.circuits) == (12, 13)


def test_brakets_limit_on_a_batchs_shots_is_found_and_kept(braket):
    assert_right(
        pq.solve(**RUN | {"shots": 60_000}, device=pq.Hardware(braket.device(program_sets=True)))
    )
    assert max(braket.shots) == 180_000
    with pytest.raises(ValueError, match=r"Use Hardware\(device\)"):
        pq.solve(**RUN | {"shots": 60_000}, device=braket.device(program_sets=True))


def test_a_failed_braket_task_is_called_that(braket):
    braket.faults.append("failed")
    with pytest.raises(pq.SolveError, match="Braket task gave no result"):
        pq.solve(**RUN, device=braket.device(program_sets=False))
