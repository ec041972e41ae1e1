import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import failing, forbidden, lightning
from tests.experiments import dense_solution, heat, worst_error

H = heat((3, "zero")) / 80
RAMP = np.linspace(-1, 2, 8)


def test_it_saves_every_step_of_any_size():
    stepper = pq.Stepper(H, RAMP)
    stepper.step(0.1)
    early = stepper.solution()
    stepper.step(0.25)
    solution = stepper.solution()
    assert stepper.time == pytest.approx(0.35)
    assert_allclose(solution.times, [0, 0.1, 0.35])
    assert worst_error(solution.values, dense_solution(H, RAMP, solution.times)) < 1e-7
    assert len(early.with_norm(pq.StepNorm()).times) == 2


@pytest.mark.parametrize("method", [None, pq.TrotterQITE(3)])
def test_stepping_by_hand_is_solve(method):
    options = {"times": [0.05, 0.1], "dt": 0.01, "method": method, "source": lambda t, x: t}
    stepper = pq.Stepper(H, RAMP, **options)
    for _ in range(10):
        stepper.step()
    assert_allclose(stepper.solution().values, pq.solve(H, RAMP, 0.1, **options).values, 1e-9)


def test_a_long_step_stops_at_the_saved_times_within_it():
    stepper = pq.Stepper(H, RAMP, times=[0.2, 0.3, 2])
    stepper.step(1)
    solution = stepper.solution()
    assert (stepper.time, list(solution.times)) == (1, [0.2, 0.3])
    assert worst_error(solution.values, dense_solution(H, RAMP, [0.2, 0.3])) < 1e-7


@pytest.mark.parametrize(
    ("dt", "message"), [(None, r"step\(dt\)"), (-1, "positive"), (9, "stability")]
)
def test_a_bad_step_is_refused(dt, message):
    with pytest.raises(ValueError, match=message):
        pq.Stepper(H, 1, method=pq.TrotterQITE(3), device=forbidden).step(dt)


@pytest.mark.parametrize("finished", [0, 1, 7])
def test_a_failed_run_keeps_what_was_measured(finished):
    with pytest.raises(pq.SolveError, match="queue dropped") as failure:
        pq.solve(H, RAMP, 1, device=failing(3, finished))
    solution = pickle.loads(pickle.dumps(failure.value)).solution
    assert isinstance(failure.value.__cause__, ConnectionError)
    assert solution.values.shape == (finished, 8)
    assert_allclose(solution.values, pq.solve(H, RAMP, 1).values[:finished])
    # The batch that failed may have been paid for.
    assert solution.cost.circuits == 4 * (finished + 1)


def test_a_failed_step_can_be_repeated():
    failures = [ConnectionError()]

    def drop_once(batch):
        if batch == 2 and failures:
            raise failures.pop()

    stepper = pq.Stepper(H, RAMP, 1, device=lightning(3, before=drop_once))
    with pytest.raises(pq.SolveError):
        stepper.run()
    assert_allclose(stepper.run().values, pq.solve(H, RAMP, 1).values)


@pytest.mark.parametrize("norm", [pq.StepNorm(), pq.LinearNorm(), pq.CorrectedNorm(3)], ids=repr)
def test_solutions_along_the_way_are_independent_and_add_up_to_the_whole(norm):
    stepper, seen = pq.Stepper(H, RAMP, norm=norm), []
    for _ in range(9):
        stepper.step(0.01)
        seen.append(stepper.solution())
        seen[-1].values[:-1] = seen[-1].norms[:-1] = np.nan
    whole = stepper.solution().with_norm(norm)
    assert_allclose([solution.values[-1] for solution in seen], whole.values[1:], rtol=1e-13)
    assert_allclose(stepper.solution().values, whole.values, rtol=1e-13)
