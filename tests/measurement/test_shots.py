import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pl_qite as pq
from tests.devices import lightning
from tests.experiments import (
    dense_solution,
    errors,
    heat,
    ising,
    listening,
    observed_order,
    rod,
    sine,
    worst_error,
)

H = heat((6, "zero"))
X = H.grid.coordinates[0] / 6.5
DATA = {"non-negative": np.ones(64), "signed": np.sin(2 * np.pi * X) + 0.5 * np.sin(np.pi * X)}


def assert_honest_std(runs, exact):
    misses, std = np.abs([run.values - exact for run in runs]), np.array([run.std for run in runs])
    assert (misses <= 2 * std).mean() >= 0.9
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


ROD = -pq.laplacian(rod(6))


@pytest.mark.parametrize(
    ("H", "options"),
    [
        (ROD, {"dt": 5e-4}),
        (-pq.laplacian(rod(3)), {"dt": 1e-3, "method": pq.TrotterQITE(3)}),
        (-pq.laplacian(rod(3)), {"dt": 2e-3, "measure": "pauli"}),
        (-pq.laplacian(rod(3)), {"dt": 2e-3, "source": 0.3j}),
    ],
    ids=["staircase", "trotter", "pauli", "complex source"],
)
def test_many_steps_do_not_drain_the_norm(H, options):
    run = pq.solve(H, sine, 0.5, shots=1000, seed=1, **options)
    exact = pq.reference(H, sine, run.times, source=options.get("source"))
    assert worst_error(run.values, exact) < 0.08
    assert run.norms[-1] == pytest.approx(np.linalg.norm(exact[-1]), rel=0.02)
    assert_honest_std([run], exact)


@pytest.mark.parametrize(("shift", "t_end", "steps"), [(0, 1, 1), (0, 5, 20), (50, 0.5, 20)])
def test_long_steps_stay_accurate(shift, t_end, steps):
    times = np.linspace(0, t_end, steps + 1)
    run = pq.solve(ROD + shift, sine, t_end, dt=t_end, times=times, shots=10_000, seed=2)
    assert worst_error(run.values, pq.reference(ROD + shift, sine, times)) < 0.02


def with_channel(channel, wires):
    """default.mixed, with `channel(operations)` giving the operations that it really runs."""
    noise = qml.transform(lambda t: ([t.copy(operations=channel(t.operations))], lambda r: r[0]))
    return noise(qml.device("default.mixed", wires=wires, seed=1))


def test_a_steady_device_error_does_not_add_up():
    device = with_channel(lambda gates: gates + [qml.BitFlip(0.02, w) for w in range(3)], 3)
    H = -pq.laplacian(rod(3, "insulated"))
    with listening() as messages:
        run = pq.solve(H, lambda x: 1 + x, 1.0, dt=0.01, shots=1000, device=device)
    assert run.values[-1].mean() == pytest.approx(1.5, rel=0.01)
    assert "do not fit" in messages[0]


def test_gate_noise_is_not_reported_as_shot_noise():
    def depolarised(gates):
        noisy = [
            [g, *(qml.DepolarizingChannel(0.1, w) for w in g.wires if g.name == "CNOT")]
            for g in gates
        ]
        return [gate for group in noisy for gate in group]

    with listening() as messages:
        run = pq.solve(
            -pq.laplacian(rod(3)), sine, 0.1, shots=10**6, device=with_channel(depolarised, 3)
        )
    assert ["do not fit" in message for message in messages] == [True]
    assert (np.linalg.norm(run.std, axis=1) / run.norms).max() < 0.003


def test_energies_are_unbiased_and_have_error_bars():
    run = pq.solve(
        -pq.laplacian(rod(8)),
        sine,
        0.1,
        dt=0.002,
        times=np.linspace(0, 0.1, 51),
        shots=10_000,
        seed=3,
    )
    sigmas = (run.energies - np.pi**2) / run.energy_std
    assert run.energies.mean() == pytest.approx(np.pi**2, rel=0.05)
    assert 0.6 < np.sqrt((sigmas**2).mean()) < 1.3
    assert not pq.solve(ROD, sine, 0.1).energy_std.any()


@pytest.mark.parametrize(
    ("H", "options"),
    [(ROD, {}), (ising(4), {"method": pq.TrotterQITE(3), "initial": 1, "t_end": 0.2, "dt": 0.1})],
)
def test_a_ground_states_energy_has_an_honest_error_bar(H, options):
    with listening():
        exact = pq.ground_state(H, **options).energy
        found = [pq.ground_state(H, shots=10_000, seed=seed, **options) for seed in range(20)]
    sigmas = np.array([(each.energy - exact) / each.energy_std for each in found])
    assert abs(sigmas.mean()) < 0.7
    assert 0.6 < sigmas.std() < 1.5


def test_a_baseline_takes_the_offset_out_of_the_noise(tmp_path):
    H, path = -pq.laplacian(rod(6, pq.Dirichlet(293))), tmp_path / "rod.npz"
    problem = {"H": H, "initial": lambda x: 293 + 17 * sine(x), "t_end": 0.1, "shots": 10_000}
    with pytest.warns(pq.AccuracyWarning, match=r"baseline=\d{3}"):
        pq.solve(**problem, seed=1)
    run = pq.solve(**problem, seed=1, baseline=293, checkpoint=path)
    exact = 293 + 17 * np.outer(np.exp(-(np.pi**2) * run.times), sine(H.grid.coordinates[0]))
    assert abs(run.values - exact).max() < 1
    assert run.wires == H.grid.wires
    assert_array_equal(pq.load(path).values, run.values)
    assert_array_equal(pq.load(path).energy_std, run.energy_std)
    with pytest.raises(ValueError, match="baseline differs"):
        pq.solve(**problem, baseline=290, checkpoint=path)


@pytest.mark.parametrize("walls", ["zero", "insulated", pq.Robin(a=3, b=1, value=lambda t: t)])
def test_a_baseline_changes_no_result_without_shots(walls):
    H = 2 + pq.derivative(rod(4, walls), 1) - pq.laplacian(rod(4, walls))
    plain, shifted = (pq.solve(H, np.exp, 0.2, baseline=baseline) for baseline in (0, 1.7))
    for name in ("values", "norms", "energies"):
        assert_allclose(getattr(shifted, name), getattr(plain, name), rtol=1e-5)


@pytest.mark.parametrize(
    "device",
    [
        None,
        "default.mixed",
        *(
            pytest.param(name, marks=pytest.mark.extras)
            for name in ("qiskit.aer", "cirq.simulator", "qulacs.simulator")
        ),
    ],
)
def test_a_seed_repeats_a_run(device):
    run = {"H": heat((2, "zero")), "initial": 1, "t_end": 0.01, "times": [0.01], "dt": 0.01}
    first, again, other = (
        pq.solve(**run, shots=1000, device=device, seed=seed).values for seed in (5, 5, 6)
    )
    assert_array_equal(first, again)
    assert (first != other).all()


def test_a_seed_is_refused_for_a_device_of_ones_own():
    with pytest.raises(ValueError, match="Seed your own device"):
        pq.solve(H, 1, 1, shots=100, seed=1, device=lightning)
    with pytest.raises(ValueError, match="cannot make braket"):
        pq.solve(H, 1, 1, shots=100, seed=1, device="braket.local.qubit")


@settings(max_examples=60)
@given(
    st.integers(2, 7), st.sampled_from([30, 300, 10_000]), st.integers(0, 3), st.integers(0, 999)
)
def test_no_run_is_far_wrong_unwarned_and_a_perfect_device_is_not_blamed(qubits, shots, kind, seed):
    rng, grid = np.random.default_rng(seed), rod(qubits, ["zero", "periodic"][seed % 2])
    (x,) = grid.coordinates
    bump = np.exp(-50 * (x - rng.random()) ** 2)
    initial = [bump, rng.normal(size=x.size), bump * np.exp(9j * x), x < 0.4][kind]
    problem = {"H": -pq.laplacian(grid), "initial": initial, "source": [None, None, 5][seed % 3]}
    with listening() as messages:
        run = pq.solve(
            **problem, t_end=0.02, times=[0, 0.01, 0.02], dt=0.002, shots=shots, seed=seed
        )
    assert messages or worst_error(run.values, pq.reference(**problem, times=run.times)) < 0.15
    assert not any("do not fit" in message for message in messages)


def test_noise_under_a_tenth_warns_on_few_samples_and_not_on_many():
    def run(qubits, shots):
        with listening() as messages:
            found = pq.solve(-pq.laplacian(rod(qubits, "periodic")), 1, 1e-3, shots=shots, seed=1)
        return np.linalg.norm(found.std, axis=1).max() / 2 ** (qubits / 2), messages

    # On four samples, noise of 7% is 15% or more in one draw of a thousand.
    noise, messages = run(2, 40)
    assert 0.07 < noise < 0.1 and "Shot noise is" in messages[0]
    noise, messages = run(6, 60)
    assert 0.07 < noise < 0.1 and not any("Shot noise is" in message for message in messages)
