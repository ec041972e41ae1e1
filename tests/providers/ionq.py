"""IonQ's service, behind the real plugin."""

import json

import numpy as np
import pennylane as qml

from tests.providers.service import Service

ROTATIONS = {"rx": qml.RX, "ry": qml.RY, "rz": qml.RZ}


class IonQ(Service):
    unlisted = 0  # so many listings of jobs come back empty, as if they lagged

    def device(self, wires=2, name="ionq.simulator", **options):
        return qml.device(name, wires=wires, api_key="none", **options)

    def answer(self, method, path, query, body):
        match method, path.split("/")[2:]:
            case "POST", ["jobs"]:
                request = json.loads(body)
                count = len(circuits_in(request))
                return {"id": self.accept(request, count, count * request["shots"]).id}
            case "GET", ["jobs"]:
                self.unlisted -= 1
                jobs = self.jobs.values() if self.unlisted < 0 else []
                return {"jobs": [{"id": j.id, "metadata": j.request["metadata"]} for j in jobs]}
            case "GET", ["jobs", name]:
                self.pass_through("poll", job := self.jobs[name])
                return {
                    "status": job.status.replace("cancelled", "canceled"),
                    "failure": {"message": "a qubit overheated"}
                    if job.status == "failed"
                    else None,
                    "results": {"probabilities": {"url": f"{path}/results/probabilities"}},
                }
            case "GET", ["jobs", name, "results", "probabilities"]:
                self.pass_through("download", job := self.jobs[name])
                tables = [self._sample(gates, job.request) for gates in circuits_in(job.request)]
                return dict(enumerate(tables)) if len(tables) > 1 else tables[0]
        raise AssertionError(f"{method} {path}")

    def _sample(self, gates, request):
        little_endian, shots = range(request["input"]["qubits"])[::-1], request["shots"]
        tape = qml.tape.QuantumScript([qml.I(0), *map(operation, gates)])
        weights = abs(qml.matrix(tape, little_endian)[:, 0]) ** 2
        counts = np.random.multinomial(shots, weights / weights.sum())
        return {str(outcome): count / shots for outcome, count in enumerate(counts) if count}


def circuits_in(request):
    return [each["circuit"] for each in request["input"].get("circuits", [request["input"]])]


def operation(gate):
    if gate["gate"] == "cnot":
        return qml.CNOT([gate["control"], gate["target"]])
    if gate["gate"] == "h":
        return qml.Hadamard(gate["target"])
    return ROTATIONS[gate["gate"]](gate["rotation"], gate["target"])
