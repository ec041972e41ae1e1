"""A simulator is sent matrices, yet `cost` has the CNOTs that a processor would be sent."""

import numpy as np
import pennylane as qml
import pytest

import pl_qite as pq
from pl_qite.states.staircase import Staircase
from tests.devices import Plugin, tapes_of
from tests.experiments import heat

pytestmark = pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")
PLATE = heat((3, "zero"), (3, "periodic"))
CHAIN = qml.sum(*(qml.X(k) @ qml.X(k + 1) + qml.Z(k) for k in range(4)))
RUN = {"t_end": 3e-3, "dt": 1e-3, "times": [3e-3], "method": pq.TrotterQITE(3)}
EDGE = np.arange(8.0) > 3


@pytest.mark.parametrize(
    ("H", "initial"),
    [
        (PLATE, np.outer(EDGE, EDGE)),
        (PLATE, np.outer(EDGE, EDGE) + np.outer(~EDGE, ~EDGE)),
        (CHAIN, np.eye(32)[5]),
    ],
    ids=["product", "two products", "growing ranks"],
)
def test_the_count_is_that_of_the_gates_that_a_processor_gets(H, initial):
    pq.solve(H, initial, device=(processor := Plugin(6)), **RUN)
    sent = [[gate.name for gate in tape.operations].count("CNOT") for tape in tapes_of(processor)]
    assert pq.solve(H, initial, **RUN).cost.cnots == max(sent)


def test_counting_does_not_decompose_a_plate_at_every_step(monkeypatch):
    fits, fit = [], Staircase.fit
    monkeypatch.setattr(Staircase, "fit", lambda *a, **k: fits.append(a) or fit(*a, **k))
    pq.solve(PLATE, np.outer(EDGE, EDGE), **RUN | {"t_end": 0.05, "times": [0.05]})
    assert len(fits) < 10


def test_a_circuit_that_was_shortened_to_a_budget_is_counted():
    options = RUN | {"t_end": 1e-3, "times": [1e-3], "method": pq.StaircaseQITE(max_cnots=2)}
    solution = pq.solve(heat((3, "zero")), np.arange(8.0) ** 2 % 5, device=Plugin(3), **options)
    assert 0 < solution.cost.cnots <= 2
