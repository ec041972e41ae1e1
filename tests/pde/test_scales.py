"""Each field of a system is solved as well as it would be alone, whatever its units."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pl_qite as pq

ROD = pq.Grid(pq.Axis(4, length=1.0))
L, X = pq.laplacian(ROD), ROD.coordinates[0]
APART = pq.system([[-L, 0], [0, -L]])
SLOW, FAST = np.sin(np.pi * X), np.sin(2 * np.pi * X)


def decayed(mode, time):
    """The factor by which the grid's own sine decays."""
    return np.exp(-time * (2 * 17 * np.sin(mode * np.pi / 34)) ** 2)


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("size", [1e-12, 1e8, 1e12, 1e100])
def test_a_field_is_kept_beside_one_of_any_size(size):
    solution = pq.solve(APART, [size * SLOW, FAST], 0.01)
    assert error(solution.values[-1, 0], size * decayed(1, 0.01) * SLOW) < 1e-6
    assert error(solution.values[-1, 1], decayed(2, 0.01) * FAST) < 1e-6


def test_shot_noise_is_shared_equally():
    solution = pq.solve(APART, [300 * SLOW, SLOW], 0.01, shots=10_000, seed=1)
    for field, size in enumerate([300, 1]):
        assert error(solution.values[-1, field], size * decayed(1, 0.01) * SLOW) < 0.06


def test_sound_in_water_keeps_its_pressure():
    ring = pq.Grid(pq.Axis(5, length=1.0, boundary="periodic"))
    D, x = pq.derivative(ring, 1), ring.coordinates[0]
    p = np.sin(2 * np.pi * x)
    H = pq.system([[0, 2.25e9 * D], [D / 1e3, 0]])
    solution = pq.solve(H, [p, p / 1.5e6], 2e-4, shots=10_000, seed=1)
    moved = np.sin(2 * np.pi * (x - 0.3))
    assert error(solution.values[-1, 0], moved) < 0.06
    assert error(solution.values[-1, 1], moved / 1.5e6) < 0.06


def test_a_wave_written_as_a_system_draws_no_warning():
    short = pq.laplacian(pq.Grid(pq.Axis(5, length=1e-3)))
    H = pq.system([[0, -1], [-(1500**2) * short, 0]])
    solution = pq.solve(H, [lambda x: np.sin(np.pi * x / 1e-3), 0], 2e-7)
    assert solution.at(5e-4)[-1, 0] == pytest.approx(np.cos(0.3 * np.pi), rel=0.01)


def test_a_field_that_stays_zero_does_not_swamp_the_one_it_feeds():
    H = pq.system([[-L, -1e9], [0, -L]])
    with pytest.warns(pq.AccuracyWarning, match="of the field f1"):  # which is all noise
        solution = pq.solve(H, [SLOW, 0], 0.05, shots=10_000, seed=2)
    assert error(solution.values[-1, 0], decayed(1, 0.05) * SLOW) < 0.06


def test_a_trace_that_only_a_source_feeds():
    solution = pq.solve(APART, [300 * SLOW, 0], 0.05, source=[0, 1e-9 * SLOW])
    rate = -np.log(decayed(1, 1.0))
    assert error(solution.values[-1, 1], 1e-9 * (1 - decayed(1, 0.05)) / rate * SLOW) < 1e-6


def test_a_baseline_stays_in_the_callers_units():
    grid = pq.Grid(pq.Axis(3, length=1.0, boundary="insulated"))
    H = pq.system([[-pq.laplacian(grid), 0], [0, 1 - pq.laplacian(grid)]])
    solution = pq.solve(H, [5e6, 7.0], 0.5, baseline=5.0)
    np.testing.assert_allclose(solution.values[-1, :, 0], [5e6, 7 * np.exp(-0.5)], rtol=1e-6)


def test_a_checkpoint_resumes_in_the_units_that_it_began_with(tmp_path):
    call = {"H": APART, "initial": [1e9 * SLOW, FAST], "t_end": 0.01}
    pq.Stepper(**call, checkpoint=tmp_path / "run.npz").step(0.0005)
    solution = pq.solve(**call, checkpoint=tmp_path / "run.npz")
    assert error(solution.values[-1, 1], decayed(2, 0.01) * FAST) < 1e-6


@settings(max_examples=12, phases=[Phase.generate])
@given(
    powers=st.lists(st.integers(-12, 12), min_size=3, max_size=3),
    seed=st.integers(0, 100),
    started=st.sampled_from([(1, 0, 0), (1, 1, 0), (1, 1, 1)]),
)
def test_the_answer_does_not_depend_on_the_units(powers, seed, started):
    generator, units = np.random.default_rng(seed), 10.0 ** np.array(powers)
    rates = generator.normal(size=(3, 3)) * 5
    start = generator.normal(size=(3, 1)) * np.reshape(started, (3, 1)) * (SLOW + FAST)
    matrix = np.kron(rates, np.eye(16)) - np.kron(np.eye(3), L.matrix().toarray())
    exact = (scipy.linalg.expm(-0.05 * matrix) @ start.ravel()).reshape(3, -1)
    couplings = rates * units[:, None] / units
    H = pq.system([[couplings[i, j] - (i == j) * L for j in range(3)] for i in range(3)])
    found = pq.solve(H, list(start * units[:, None]), 0.05, dt=0.025, times=[0.05]).values[-1]
    assert max(map(error, found / units[:, None], exact)) < 1e-5
