"""A file in format 2 opens whole, and its checkpoints resume."""

import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.released.format_2 import RUNS, SEARCH, STEPS, summary

FOLDER = Path(__file__).parents[1] / "fixtures" / "format_2"
NAMES = [pytest.param(name, marks=[pytest.mark.extras] * (name == "train")) for name in RUNS]


@pytest.mark.parametrize("name", RUNS)
def test_a_solution_opens_whole(name):
    solution = pq.load(FOLDER / f"{name}.npz")
    assert_allclose(summary(solution), np.load(FOLDER / "summaries.npz")[name], 1e-8, 1e-12)
    assert len(solution.steps) == 4


@pytest.mark.parametrize("name", NAMES)
def test_an_unfinished_checkpoint_resumes_to_the_right_answer(name, tmp_path):
    path, taken = shutil.copy(FOLDER / f"{name}_unfinished.npz", tmp_path), []
    solution = pq.solve(**RUNS[name], **STEPS, checkpoint=path, callback=taken.append)
    assert len(taken) == 1
    problem = {key: RUNS[name].get(key) for key in ("H", "initial", "source")}
    comparison = pq.compare(solution, pq.reference(**problem, times=STEPS["times"]))
    assert comparison.fidelity.min() > 1 - 1e-5
    assert_allclose(comparison.norm_ratio, 1, atol=2e-3)


def test_an_unfinished_search_resumes(tmp_path):
    path, taken = shutil.copy(FOLDER / "search_unfinished.npz", tmp_path), []
    found = pq.ground_state(**SEARCH, checkpoint=path, callback=taken.append)
    assert len(taken) == len(found.times) - 4
    assert found.energy == pytest.approx(np.linalg.eigvalsh(qml.matrix(SEARCH["H"]))[0])
