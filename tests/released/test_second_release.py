"""A file that version 0.2.0 saved opens whole, and its checkpoints resume."""

import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.experiments import worst_error
from tests.released.format_2 import summary
from tests.released.second_release import RUNS, SEARCHES

FOLDER = Path(__file__).parents[1] / "fixtures" / "0.2.0"
pytestmark = pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")


@pytest.mark.parametrize("name", RUNS)
def test_a_solution_opens_whole(name):
    solution = pq.load(FOLDER / f"{name}.npz")
    assert_allclose(solution.values, np.load(FOLDER / f"{name}.npz")["values"], rtol=1e-12)
    assert_allclose(summary(solution), np.load(FOLDER / "summaries.npz")[name], 1e-8, 1e-12)


@pytest.mark.parametrize("name", RUNS)
def test_an_unfinished_checkpoint_resumes_to_the_same_answer(name, tmp_path):
    path, taken = shutil.copy(FOLDER / f"{name}_unfinished.npz", tmp_path), []
    function, run = RUNS[name]
    solution = function(**run, checkpoint=path, callback=taken.append)
    assert len(taken) == len(solution.steps) - 3
    finished = np.load(FOLDER / f"{name}.npz")["values"]
    assert worst_error(solution.values, finished) < (0.03 if "shots" in run else 1e-5)


@pytest.mark.parametrize("name", SEARCHES)
def test_an_unfinished_search_resumes(name, tmp_path):
    path, taken = shutil.copy(FOLDER / f"{name}_unfinished.npz", tmp_path), []
    found = pq.ground_state(**SEARCHES[name], checkpoint=path, callback=taken.append)
    assert len(taken) == len(found.times) - 4
    lowest = np.linalg.eigvalsh(qml.matrix(SEARCHES[name]["H"]))[0]
    assert found.energy == pytest.approx(lowest, rel=0.01)


def test_a_search_under_a_steep_conductivity_resumes_as_it_began(tmp_path):
    """Version 0.2.0 was interrupted in the third step of this call."""
    name = "conductivity_search_unfinished.npz"
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "0.2.0" / name, tmp_path)
    rod = pq.Grid(pq.Axis(4, length=1.0))
    with pytest.warns(pq.AccuracyWarning, match="begun by version 0.2.0"):
        found = pq.ground_state(-pq.diffusion(rod, lambda x: np.exp(3 * x)), checkpoint=path)
    sampled = -pq.diffusion(rod, np.exp(3 * rod.coordinates[0])).matrix().toarray()
    assert found.energy == pytest.approx(np.linalg.eigvalsh(sampled)[0], rel=0.02)
