import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import pl_qite as pq
from tests.devices import failing
from tests.experiments import dense_solution, heat, worst_error

H = heat((3, "zero")) / 80
RUN = {"H": H, "initial": np.ones(8), "t_end": 0.5}


def dropping(wires):
    return failing(wires, 4)


def assert_sweep_works(executor, **extra):
    methods = [None, pq.StaircaseQITE(3), pq.TrotterQITE(3)]
    runs = [RUN | extra | {"method": m, "t_end": 0.1 * (k + 1)} for k, m in enumerate(methods)]
    for run, solution in zip(runs, pq.solve_many(runs, executor=executor), strict=True):
        assert (
            worst_error(solution.values[-1:], dense_solution(H, np.ones(8), [run["t_end"]])) < 0.01
        )

    with pytest.raises(pq.BatchError, match="2 of 4 runs failed") as failure:
        pq.solve_many([RUN | {"dt": -1}, RUN, RUN | {"device": dropping}, RUN], executor=executor)
    kinds = [type(result) for result in failure.value.results]
    assert kinds == [ValueError, pq.Solution, pq.SolveError, pq.Solution]
    assert len(failure.value.results[2].solution.times) == 4

    repeats = pq.solve_many([RUN | {"shots": 2000}] * 4, executor=executor)
    assert len({solution.values.tobytes() for solution in repeats}) == 4

    with pytest.warns(pq.AccuracyWarning, match="Run 1: The estimated error"):
        pq.solve_many([RUN, RUN | {"method": pq.StaircaseQITE(1)}], executor=executor)


def test_without_an_executor():
    assert_sweep_works(None)


def test_on_threads():
    with ThreadPoolExecutor(2) as executor:
        assert_sweep_works(executor)


def test_on_a_process_pool_where_a_lambda_fails_alone():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_sweep_works(executor)
        with pytest.raises(pq.BatchError, match="1 of 2") as failure:
            pq.solve_many([RUN | {"initial": lambda x: x}, RUN], executor=executor)
    assert isinstance(failure.value.results[1], pq.Solution)


@pytest.mark.extras
def test_on_a_dask_cluster_with_lambdas(cluster):
    with cluster.get_client() as client:
        assert_sweep_works(client.get_executor(), initial=lambda x: 1, source=lambda t, x: 0)


def test_bad_lists_of_runs_are_refused(tmp_path):
    assert pq.solve_many([]) == []
    with pytest.raises(TypeError, match="list of dicts"):
        pq.solve_many(RUN)
    with pytest.raises(ValueError, match="share the checkpoint"):
        pq.solve_many([RUN | {"checkpoint": tmp_path / "run.npz"}] * 2)
