"""A file that a released version saved opens whole, and its checkpoints resume."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import state_of
from tests.released.runs import INPUTS, METHODS, arguments

FOLDER = Path(__file__).parents[1] / "fixtures" / "0.1.0"
pytestmark = pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", INPUTS)
def test_a_solution_opens_whole(name, method):
    path = FOLDER / f"{name}_{method}.npz"
    solution, stored = pq.load(path), np.load(path)
    assert_allclose(solution.times, stored["times"])
    assert_allclose(solution.values, stored["values"], rtol=1e-12)
    state = state_of(lambda: solution.circuit(fuse=False), len(solution.wires))
    field = state[:: state.size // stored["values"][-1].size]
    assert_allclose(
        field * solution.norms[-1] / np.linalg.norm(field), stored["values"][-1].ravel(), atol=1e-8
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", INPUTS)
def test_an_unfinished_checkpoint_resumes_to_the_same_answer(name, method, tmp_path):
    path = shutil.copy(FOLDER / f"{name}_{method}_unfinished.npz", tmp_path)
    assert pq.load(path).times[-1] < 0.004
    solution = pq.solve(**arguments(name, method), checkpoint=path)
    assert_allclose(solution.values, np.load(FOLDER / f"{name}_{method}.npz")["values"], atol=1e-7)


@pytest.mark.parametrize("name", INPUTS)
def test_a_checkpoint_warns_if_it_holds_a_problem_that_was_misread(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}_staircase_unfinished.npz", tmp_path)
    misread = name.startswith(("squared", "nested", "fokker", "scalar"))
    for _ in range(2):  # the second time, the file has been rewritten in today's format
        with warnings.catch_warnings(record=True, action="always") as caught:
            pq.solve(**arguments(name, "staircase"), checkpoint=path)
        assert any("misread" in str(warning.message) for warning in caught) == misread
    run = arguments(name, "staircase")
    with pytest.raises(ValueError, match="H differs"):
        pq.solve(**run | {"H": 1.01 * run["H"]}, checkpoint=path)


def test_a_checkpoint_of_two_writers_gives_the_right_answer(tmp_path):
    path = shutil.copy(FOLDER / "two_writers.npz", tmp_path)
    with pytest.warns(pq.AccuracyWarning, match="Two runs"):
        solution = pq.solve(**arguments("plain", "staircase"), checkpoint=path)
    assert_allclose(solution.values, np.load(FOLDER / "plain_staircase.npz")["values"], atol=1e-7)


def test_a_checkpoint_with_shots_resumes(tmp_path):
    path = shutil.copy(FOLDER / "shots_unfinished.npz", tmp_path)
    solution = pq.solve(**arguments("plain", "staircase"), shots=1000, checkpoint=path)
    exact = np.load(FOLDER / "plain_staircase.npz")["values"]
    assert (abs(solution.values - exact) < 4 * solution.std).all()
    assert solution.std.max() < 0.05
