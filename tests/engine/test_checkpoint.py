import multiprocessing
import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from pl_qite.history import npz
from tests.devices import failing, forbidden, lightning
from tests.experiments import heat, worst_error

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
    assert resumed.cost.circuits == (batch + len(rest.batches)) * len(rest.batches[0])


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
    for content, batches in [(written, 4), (written[:-100], 5)]:
        path.write_bytes(content)
        device = lightning(3)
        assert_allclose(
            pq.solve(**RUN, checkpoint=path, device=device).values, pq.solve(**RUN).values
        )
        assert len(device.batches) == batches


def test_a_finished_checkpoint_needs_no_device_and_is_a_plain_npz(path):
    first = pq.solve(**RUN, checkpoint=path)
    assert_allclose(pq.solve(**RUN, checkpoint=path, device=forbidden).values, first.values)
    assert np.load(path)["pl_qite_format"] == 1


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
