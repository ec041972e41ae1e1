"""No socket opens here. HTTP is answered in-process, below each SDK's own retries."""

import os
import socket
import time
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Blocks sockets, and makes waiting instant. `clock.now` is the seconds waited."""

    def refuse(*arguments, **options):
        pytest.fail("a test opened a socket")

    for name in ("connect", "connect_ex"):
        monkeypatch.setattr(socket.socket, name, refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith(("AWS_", "IONQ_", "QISKIT_IBM")):
            monkeypatch.delenv(name)

    def sleep(seconds):
        clock.now += seconds
        if clock.now > 100_000:
            pytest.fail("it would wait for ever")

    clock = SimpleNamespace(now=0.0, sleep=sleep, monotonic=lambda: clock.now)
    monkeypatch.setattr(time, "sleep", sleep)
    monkeypatch.setattr("pl_qite.devices.jobs.time", clock)
    return clock


@pytest.fixture
def ibm(monkeypatch):
    from tests.providers.ibm import IBM

    return IBM(monkeypatch)


@pytest.fixture
def ionq(monkeypatch):
    from tests.providers.ionq import IonQ

    return IonQ(monkeypatch)


@pytest.fixture
def braket(monkeypatch):
    from tests.providers.braket import Braket

    return Braket(monkeypatch)


@pytest.fixture(params=["ibm", "ionq", "braket"])
def service(request):
    return request.getfixturevalue(request.param)
