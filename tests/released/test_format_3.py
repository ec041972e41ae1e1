"""A file in format 3 opens whole, and its checkpoints resume."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.released.format_3 import RUNS, STEPS, summary

FOLDER = Path(__file__).parents[1] / "fixtures" / "format_3"
pytestmark = pytest.mark.filterwarnings("ignore::pl_qite.AccuracyWarning")


@pytest.mark.parametrize("name", RUNS)
def test_a_solution_opens_whole(name):
    expected = np.load(FOLDER / "summaries.npz")[name]
    assert_allclose(summary(pq.load(FOLDER / f"{name}.npz")), expected, 1e-8, 1e-12)


@pytest.mark.parametrize("name", RUNS)
def test_an_unfinished_checkpoint_resumes_to_the_same_answer(name, tmp_path):
    path, taken = shutil.copy(FOLDER / f"{name}_unfinished.npz", tmp_path), []
    solution = pq.solve(**RUNS[name], **STEPS, checkpoint=path, callback=taken.append)
    assert len(taken) == len(solution.steps) - 3
    finished, tolerance = pq.load(FOLDER / f"{name}.npz"), 0.05 if name == "scales" else 1e-3
    assert_allclose(solution.norms, finished.norms, tolerance)
    if "observables" in RUNS[name]:
        assert_allclose(solution.observed["total"][-1], finished.observed["total"][-1], tolerance)
