import contextlib
import multiprocessing
import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from pl_qite.history import npz
from tests.devices import failing, forbidden, lightning
from tests.experiments import dense_solution, heat, rod, worst_error

H = heat((3, "zero")) / 80
RUN = {"H": H, "initial": np.linspace(-1, 2, 8), "t_end": 0.2, "dt": 0.02, "times": [0, 0.1, 0.2]}
VARIANTS = {
    "staircase": {},
    "trotter": {"method": pq.TrotterQITE(3), "norm": pq.CorrectedNorm(3)},
    "unfused": {"fuse": False},
    "source": {"source": lambda t, x: np.cos(t + x), "initial": 0},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("batch", [0, 3, 5, 10])
def test_the_same_call_resumes_and_repeats_at_most_one_step(variant, batch, path):
    run, whole, rest = RUN | VARIANTS[variant], lightning(4), lightning(4)
    expected = pq.solve(**run, device=whole)
    with pytest.raises(pq.SolveError, match="Repeat the call"):
        pq.solve(**run, checkpoint=path, device=failing(4, batch))
    resumed = pq.solve(**run, checkpoint=path, device=rest)
    assert_allclose(resumed.values, expected.values, atol=1e-10)
    assert_allclose(resumed.error_estimate, expected.error_estimate, atol=1e-10)
    assert batch + len(rest.batches) <= len(whole.batches) + 1
    assert resumed.cost.circuits == (batch + 1 + len(rest.batches)) * len(rest.batches[0])


def test_ctrl_c_stays_an_interrupt_and_loses_nothing(path):
    with pytest.raises(KeyboardInterrupt) as interrupt:
        pq.solve(**RUN, checkpoint=str(path), device=failing(3, 7, KeyboardInterrupt()))
    assert list(interrupt.value.solution.times) == list(pq.load(path).times) == [0, 0.1]
    assert_allclose(pq.solve(**RUN, checkpoint=path).values, pq.solve(**RUN).values)


def run_until_killed(path):
    def kill(batch):
        if batch == 7:
            os.kill(os.getpid(), signal.SIGKILL)

    pq.solve(**RUN, checkpoint=path, device=lightning(3, before=kill))


def test_a_killed_process_resumes_even_from_a_torn_write(path):
    process = multiprocessing.get_context("spawn").Process(target=run_until_killed, args=(path,))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    written = path.read_bytes()
    for content, batches in [(written, 4), (written[: written.rindex(npz._SEPARATOR) - 100], 5)]:
        path.write_bytes(content)
        device = lightning(3)
        assert_allclose(
            pq.solve(**RUN, checkpoint=path, device=device).values, pq.solve(**RUN).values
        )
        assert len(device.batches) == batches


def test_a_finished_checkpoint_needs_no_device_and_is_a_plain_npz(path):
    first = pq.solve(**RUN, checkpoint=path)
    assert_allclose(pq.solve(**RUN, checkpoint=path, device=forbidden).values, first.values)
    assert np.load(path)["pl_qite_format"] == npz.FORMAT_VERSION


@pytest.mark.parametrize(("first", "second"), [(None, 10_000), (10_000, None)])
def test_it_resumes_on_another_device_with_other_shots(first, second, path):
    with pytest.raises(pq.SolveError):
        pq.solve(**RUN, checkpoint=path, device=failing(3, 7), shots=first)
    solution = pq.solve(**RUN, checkpoint=path, device="default.mixed", shots=second)
    assert 1e-5 < worst_error(solution.values, pq.solve(**RUN).values) < 0.03
    assert solution.std[-1].all()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"H": 1.001 * H}, "H"),
        ({"H": heat((4, "zero")), "initial": 1}, "the grid"),
        ({"initial": 2 * RUN["initial"]}, "initial"),
        ({"source": None}, "the source"),
        ({"source": lambda t, x: x + (t > 0.15)}, "the source"),
        ({"times": [0, 0.2]}, "t_end or times"),
        ({"dt": 0.01}, "dt"),
        ({"method": pq.StaircaseQITE(2)}, "method"),
    ],
)
def test_another_problems_checkpoint_is_refused_and_left_alone(change, named, path):
    run = RUN | {"source": lambda t, x: x, "checkpoint": path}
    pq.solve(**run)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"different problem \\({named}"):
        pq.solve(**run | change, device=forbidden)
    assert path.read_bytes() == content


def test_no_other_file_is_overwritten(path):
    pq.solve(**RUN).save(path)
    for content, message in [(path.read_bytes(), "saved solution"), (b"my thesis", "damaged")]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            pq.solve(**RUN, checkpoint=path, device=forbidden)
        assert path.read_bytes() == content


def test_a_stepper_with_no_end_resumes_where_it_was(path):
    options = {"source": lambda t, x: t, "checkpoint": path}
    for _ in range(3):
        stepper = pq.Stepper(H, 1, **options)
        stepper.step(0.1)
    solution = stepper.solution()
    assert_allclose(solution.times, [0, 0.1, 0.2, 0.3])
    assert_allclose(
        solution.values, pq.reference(H, 1, solution.times, source=lambda t, x: t), 1e-7
    )


def test_a_stepper_goes_on_after_a_write_that_failed_half_way(path, monkeypatch):
    def torn_append(file, segment):
        append(file, segment)
        os.truncate(file, file.stat().st_size - 100)
        raise OSError("No space left on device")

    stepper, append = pq.Stepper(H, 1, checkpoint=path), npz.append
    stepper.step(0.1)
    with monkeypatch.context() as patch, pytest.raises(pq.SolveError, match="No space"):
        patch.setattr(npz, "append", torn_append)
        stepper.step(0.1)
    stepper.step(0.1)
    assert_allclose(pq.load(path).values, pq.reference(H, 1, [0, 0.1, 0.2, 0.3]), 1e-7)


def test_a_second_writer_is_stopped_before_it_pays_for_a_step(path):
    job = {"H": -pq.laplacian(rod(4)), "initial": 1.0, "t_end": 0.1, "dt": 1e-3, "checkpoint": path}
    first, second = pq.Stepper(**job), pq.Stepper(**job, device=forbidden)
    first.step()
    with pytest.raises(pq.SolveError, match="another run has written"):
        second.step()
    first.step()
    solution = pq.solve(**job)
    assert_allclose(solution.times, np.linspace(0, 0.1, 21))
    assert solution.norms[-1] == pytest.approx(1.383, abs=1e-3)


def test_a_rerun_notebook_cell_takes_over(path):
    old = pq.Stepper(**RUN, checkpoint=path)
    old.step()
    assert_allclose(pq.Stepper(**RUN, checkpoint=path).run().values, pq.solve(**RUN).values)
    with pytest.raises(pq.SolveError, match="give each run its own"):
        old.step()


def test_writers_that_race_leave_a_whole_file(path):
    def attempt(_):
        with contextlib.suppress(pq.SolveError):
            pq.solve(**RUN | {"dt": 0.002}, checkpoint=path)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(attempt, range(4)))
    solution = pq.solve(**RUN | {"dt": 0.002}, checkpoint=path)
    assert_allclose(solution.values, dense_solution(H, RUN["initial"], RUN["times"]), atol=1e-7)


def test_a_segment_that_does_not_follow_on_is_left_out(path):
    stepper = pq.Stepper(H, 1, checkpoint=path)
    stepper.step(0.1)
    size = path.stat().st_size
    stepper.step(0.1)
    path.write_bytes(path.read_bytes() + path.read_bytes()[size:])
    with pytest.warns(pq.AccuracyWarning, match="Two runs"):
        assert_allclose(pq.load(path).values, stepper.solution().values)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_brief_change_of_the_source_is_refused(dt, path):
    def heated(power):
        options = {"source": lambda t, x: 1 + power * (0.31 < t < 0.318), "checkpoint": path}
        return pq.solve(-pq.laplacian(rod(4)), 0.0, 1.0, dt=dt, **options).values.max()

    with warnings.catch_warnings(action="ignore"):
        assert heated(100) == heated(100)
        with pytest.raises(ValueError, match="the source"):
            heated(500)


def test_a_small_change_to_a_stiff_operator_is_refused(path):
    run = {"initial": 1.0, "t_end": 10.0, "dt": 10.0, "times": [10.0], "measure": "state"}
    diffusion = -pq.laplacian(rod(16, "insulated"))
    kept = pq.solve(diffusion + 0.01, **run, checkpoint=path).values.mean()
    assert kept == pytest.approx(np.exp(-0.1), rel=1e-4)
    with pytest.raises(ValueError, match=r"\(H differs"):
        pq.solve(diffusion + 0.05, **run, checkpoint=path)


def test_warnings_are_given_again_on_resuming_and_on_loading(path, tmp_path):
    faulty = lightning(3, tamper=lambda batch: [qml.RY(0.3, 0)])
    for call in (
        lambda: pq.solve(**RUN, checkpoint=path, device=faulty).save(tmp_path / "saved.npz"),
        lambda: pq.solve(**RUN, checkpoint=path, device=forbidden),
        lambda: pq.load(path),
        lambda: pq.load(tmp_path / "saved.npz"),
    ):
        with pytest.warns(pq.AccuracyWarning, match="do not fit") as caught:
            call()
        assert [warning.category for warning in caught] == [pq.AccuracyWarning, pq.GridWarning]


def test_a_norms_warning_goes_with_the_norm(path):
    run = RUN | {"H": 10 * H, "checkpoint": path}
    with pytest.warns(pq.AccuracyWarning, match="LinearNorm"):
        pq.solve(**run, norm=pq.LinearNorm())
    assert pq.solve(**run).error_estimate.max() == pq.load(path).error_estimate.max() < 1e-6


def test_a_name_that_promises_another_format_warns(tmp_path):
    with pytest.warns(UserWarning, match="run.csv will be a NumPy .npz"):
        solution = pq.solve(**RUN, checkpoint=tmp_path / "run.csv")
    with pytest.warns(UserWarning, match="out.CSV will be"):
        solution.save(tmp_path / "out.CSV")
