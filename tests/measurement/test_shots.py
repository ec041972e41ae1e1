import numpy as np
import pytest

import pl_qite as pq
from tests.devices import lightning
from tests.experiments import dense_solution, errors, heat, observed_order, worst_error

H = heat((6, "zero"))
X = H.grid.coordinates[0] / 6.5
DATA = {"non-negative": np.ones(64), "signed": np.sin(2 * np.pi * X) + 0.5 * np.sin(np.pi * X)}


def assert_honest_std(runs, exact):
    misses, std = np.abs([run.values - exact for run in runs]), np.array([run.std for run in runs])
    assert (misses <= 2 * std).mean() >= 0.85
    assert np.linalg.norm(std) <= 2 * np.linalg.norm(misses)


@pytest.mark.parametrize("steps", [20, 100])
@pytest.mark.parametrize("name", DATA)
def test_a_rod_with_ten_thousand_shots(name, steps):
    solution = pq.solve(H, DATA[name], 1, dt=1 / steps, shots=10_000, device=lightning)
    exact = dense_solution(H, DATA[name], solution.times)
    assert worst_error(solution.values, exact) <= 0.04
    assert_honest_std([solution], exact)


def test_the_error_falls_as_one_over_root_shots():
    exact = dense_solution(H, DATA["signed"], np.linspace(0, 1, 21))

    def error(shots):
        solution = pq.solve(H, DATA["signed"], 1, shots=shots, device=lightning)
        return errors(solution.values, exact).mean()

    assert observed_order(error, [2000, 20_000, 200_000]) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("method", [pq.StaircaseQITE(), pq.TrotterQITE(3)], ids=repr)
@pytest.mark.parametrize("measure", ["bases", "pauli"])
@pytest.mark.parametrize("case", ["real", "complex", "source"])
def test_both_methods_and_routes_take_shots(method, measure, case):
    small = heat((2 if case == "source" else 3, "zero")) / 80
    initial = np.exp(np.linspace(0, 1, small.grid.size) * (2j if case == "complex" else 1))
    source = 1.0 if case == "source" else None
    problem = {"H": small, "initial": initial, "source": source, "times": [0.06, 0.12, 0.18, 0.24]}
    options = {"t_end": 0.24, "dt": 0.02, "method": method, "measure": measure, "shots": 10_000}
    # One run has too few samples to judge a share of them by.
    runs = [pq.solve(**problem, **options, device=lightning(3, seed)) for seed in range(5)]
    exact = pq.reference(**problem)
    assert max(worst_error(run.values, exact) for run in runs) < 0.03
    assert_honest_std(runs, exact)


def test_std_carries_the_noise_of_earlier_steps():
    """Here noise lands in a slow mode, and outgrows the field while each reading stays as noisy."""
    small = heat((3, "zero")) / 80
    mode = np.sin(4 * np.pi * np.arange(1, 9) / 9)
    runs = [
        pq.solve(small, mode, 2.4, shots=10**4, device=lightning(3, seed)) for seed in range(30)
    ]
    scatter = np.std([run.values[-1] for run in runs], axis=0, ddof=1)
    claimed = np.sqrt(np.mean([run.std[-1] ** 2 for run in runs], axis=0))
    assert np.linalg.norm(claimed) == pytest.approx(np.linalg.norm(scatter), rel=0.4)
    relative = np.mean([np.linalg.norm(run.std, axis=1) / run.norms for run in runs], axis=0)
    assert relative[-1] > 2 * relative[0]


@pytest.mark.parametrize("method", [None, pq.TrotterQITE(6)])
@pytest.mark.parametrize("shots", [1, 50])
def test_too_few_shots_warn_once(shots, method):
    with pytest.warns(pq.AccuracyWarning) as caught:
        solution = pq.solve(H, 1, 0.01, dt=5e-4, shots=shots, method=method, device=lightning)
    assert sum("Raise shots" in str(warning.message) for warning in caught) == 1
    assert np.isfinite(solution.values).all()


def test_without_shots_std_is_zero():
    std = pq.solve(H, 1, 1).std
    assert std.shape == (21, 64)
    assert not std.any()
