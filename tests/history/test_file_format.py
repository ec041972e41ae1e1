import pickle
import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pl_qite as pq
from tests.devices import failing, lightning, state_of
from tests.experiments import dense_solution, heat, worst_error

FIXTURES = Path(__file__).parents[1] / "fixtures"
H = heat((3, "zero")) / 80
GRAY = pq.Grid(pq.Axis(2, spacing=1, encoding="gray"), pq.Axis(1, spacing=1))
RUNS = {
    "shots": {"shots": 10_000, "device": lightning},
    "trotter": {
        "method": pq.TrotterQITE(3),
        "norm": pq.CorrectedNorm(3, np.sin(np.pi * np.arange(1, 9) / 9)),
    },
    "source": {"source": 1j, "initial": 0},
    "gray plate": {"H": -pq.diffusion(GRAY, lambda x, y: x * y / 4), "method": pq.StaircaseQITE(2)},
    "labels": {"H": qml.X("a") @ qml.Y([("b", 1)]) + qml.Z(2)},
    "zero": {"initial": 0},
}


def solved(name):
    return pq.solve(**{"H": H, "initial": np.linspace(-1, 2, 8), "t_end": 0.1} | RUNS[name])


def assert_same(ours, theirs):
    for name in ("times", "values", "norms", "energies", "error_estimate", "std"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert (ours.wires, ours.cost) == (theirs.wires, theirs.cost)
    assert_array_equal(*(s.with_norm(pq.LinearNorm()).norms for s in (ours, theirs)))
    for fuse in (True, False) if ours.values.any() else ():
        states = [
            state_of(lambda s=s, f=fuse: s.circuit(4, fuse=f), s.wires) for s in (ours, theirs)
        ]
        assert_allclose(*states, atol=1e-13)


@pytest.mark.parametrize("name", RUNS)
def test_a_solution_comes_back_whole_from_a_file_and_from_pickle(name, tmp_path):
    solution, path = solved(name), tmp_path / "solution.npz"
    solution.save(path)
    assert_same(pq.load(str(path)), solution)
    assert_same(pickle.loads(pickle.dumps(solution)), solution)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(dict(np.load(path, allow_pickle=False))["values"], solution.values)


def test_a_run_that_failed_at_once_can_be_saved(tmp_path):
    with pytest.raises(pq.SolveError) as failure:
        pq.solve(H, 1, 1, device=failing(3, 0))
    failure.value.solution.save(tmp_path / "empty.npz")
    assert repr(pq.load(tmp_path / "empty.npz")) == "<Solution: no saved time yet>"


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    path = tmp_path / "solution.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        solved("zero").save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_the_draft_of_a_killed_writer_is_cleared_away(tmp_path):
    path, other = tmp_path / "run[1].npz", tmp_path / ".other.npz.0123abcd.tmp"
    problem = {"H": -pq.laplacian(pq.Grid(pq.Axis(2, length=1.0))), "initial": 1.0, "t_end": 0.1}
    solution = pq.solve(**problem, checkpoint=path)
    other.touch()
    for use in (lambda: pq.solve(**problem, checkpoint=path), lambda: solution.save(path)):
        (tmp_path / ".run[1].npz.0123abcd.tmp").write_bytes(b"half")
        use()
        assert set(tmp_path.iterdir()) == {path, other}


def test_foreign_and_newer_files_are_explained(tmp_path):
    path = tmp_path / "other.npz"
    for arrays, message in [
        ({"values": np.ones(3)}, "not a pl_qite file"),
        ({"pl_qite_format": 99}, "version 99.*Upgrade"),
        ({"pl_qite_format": 1}, "damaged"),
        ({"pl_qite_format": 1, "header": np.array([print], object)}, "damaged"),
    ]:
        np.savez(path, **arrays)
        with pytest.raises(ValueError, match=message):
            pq.load(path)


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_noticed_or_harmless(tmp_path, place, truncate):
    original = FIXTURES / "v1_staircase.npz"
    content = bytearray(original.read_bytes())
    at = int(place * len(content))
    content[at:] = b"" if truncate else [content[at] ^ 0x55, *content[at + 1 :]]
    (tmp_path / "damaged.npz").write_bytes(content)
    try:
        assert_array_equal(pq.load(tmp_path / "damaged.npz").values, pq.load(original).values)
    except ValueError as error:
        assert "not a pl_qite file" in str(error)


# Each fixture was written by the release that introduced its format. Never replace one.
@pytest.mark.parametrize(("name", "bound"), [("v1_staircase", 0.03), ("v1_trotter", 2e-3)])
def test_released_solution_files_open_whole(name, bound):
    solution = pq.load(FIXTURES / f"{name}.npz")
    assert_allclose(solution.values, np.load(FIXTURES / f"{name}.npz")["values"], rtol=1e-12)
    exact = dense_solution(H, np.linspace(-1, 2, 8), [0, 0.05, 0.1])
    assert worst_error(solution.with_norm(pq.CorrectedNorm(2)).values, exact) < bound
    state = state_of(lambda: solution.circuit(fuse=False), 3)
    assert worst_error([state * solution.norms[-1]], exact[-1:]) < bound
    assert solution.std.any() == (solution.cost.shots > 0) == (name == "v1_staircase")
    assert len(solution.plot().lines) == 3


def test_a_released_checkpoint_resumes(tmp_path):
    path, device = shutil.copy(FIXTURES / "v1_checkpoint.npz", tmp_path), lightning(4)
    run = {"H": H, "initial": np.linspace(-1, 2, 8), "times": [0, 0.05, 0.1], "source": 1.0}
    solution = pq.solve(**run, t_end=0.1, dt=0.025, checkpoint=path, device=device)
    assert worst_error(solution.values, pq.reference(**run)) < 1e-7
    assert len(device.batches) == 2
