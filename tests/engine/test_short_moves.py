"""A method may cover less time than it is offered, and keep notes from one step to the next."""

from dataclasses import dataclass

import numpy as np
import pytest

import pl_qite as pq
from pl_qite.evolution.flow import Flow
from pl_qite.methods.base import Method, Move, Scheme
from tests.devices import failing
from tests.experiments import dense_solution, rod, worst_error

H = -pq.laplacian(rod(3))


class Cautious(Scheme):
    """Takes exact steps, each at most twice as long as the one before."""

    exact_in_time, long_steps = False, True

    def prepare(self, state, shots):
        return pq.FieldPrep(state, range(3))

    def step(self, circuit, reader, flow):
        dt = min(flow.dt, 2 * float(self.remembered.get("dt", 5e-4)))
        target, log_factor = Flow(self.problem, dt).image(reader.read(circuit))
        step = pq.StaircaseStep(circuit.merged.staircase, target, range(3))
        move = Move(circuit.then(step), (step,), log_factor, 0.0, None)
        return move._replace(dt=dt, memory={"dt": np.array(dt)})

    def advice(self):
        return ""


@dataclass(frozen=True)
class Doubling(Method):
    def bind(self, problem, route):
        return Cautious(problem)


def test_the_run_goes_on_from_where_a_move_ended():
    run = pq.solve(H, 1.0, 0.1, dt=0.05, times=[0.01, 0.1], method=Doubling())
    assert [step.dt for step in run.steps[:5]] == pytest.approx([1e-3, 2e-3, 4e-3, 3e-3, 6e-3])
    assert list(run.times) == [0.01, 0.1]
    assert worst_error(run.values, dense_solution(H, np.ones(8), run.times)) < 1e-10
    assert run.error_estimate.max() < 1e-10


def test_a_stepper_still_advances_by_the_whole_of_dt():
    stepper = pq.Stepper(H, 1.0, method=Doubling())
    stepper.step(0.01)
    assert stepper.solution().times == pytest.approx([0, 0.001, 0.003, 0.007, 0.01])


def test_a_checkpoint_keeps_the_notes(tmp_path):
    options = {"times": [0.1], "method": Doubling(), "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(pq.SolveError):
        pq.solve(H, 1.0, 0.1, device=failing(3, 2), **options)
    resumed = pq.solve(H, 1.0, 0.1, **options)
    assert [step.dt for step in resumed.steps[:3]] == pytest.approx([1e-3, 2e-3, 4e-3])
