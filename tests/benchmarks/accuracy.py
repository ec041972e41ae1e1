"""The accuracy figures in the manual: `make accuracy`. Name sections to run only those."""

import sys
import warnings

import numpy as np
import pennylane as qml

import pl_qite as pq
from pl_qite.devices.plugins import provider_of
from tests.benchmarks.run import row, table
from tests.experiments import (
    EXPERIMENTS,
    dense_solution,
    experiment,
    heat,
    ising,
    rod,
    sine,
    worst_error,
)
from tests.measurement import test_plugins
from tests.pde.test_equations import PAYOFFS, black_scholes
from tests.pde.test_outlines import LOWEST_OF_A_DISC, ball
from tests.test_ground import hydrogen, lowest


def infidelity(values, exact):
    ours, theirs = (np.reshape(fields, (len(fields), -1)) for fields in (values, exact))
    sizes = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
    worst = (1 - (ours * theirs).sum(axis=1) / sizes).max()
    return f"{worst:.2f}" if worst > 0.1 else f"{worst:.1e}" if worst > 1e-15 else "< 1e-15"


def methods():
    columns = [f"Trotter {d}" for d in (2, 4, 6)] + [f"staircase {d}" for d in (2, 3, 4)]
    table("Worst 1 − F (with that of the moduli, or the MSE)", "experiment", *columns)
    for name in EXPERIMENTS:
        H, initial = experiment(name)
        exact, cells = dense_solution(H, initial, np.linspace(0, 1, 21)), []
        for domain in (2, 4, 6):
            paper = {"dt": 1e-3, "method": pq.TrotterQITE(domain), "norm": pq.CorrectedNorm(10)}
            run = pq.solve(H, initial, 1, **paper)
            mse = f"{pq.compare(run, exact).mse.max():.0e}"
            aside = mse if domain == 6 else infidelity(abs(run.values), exact)
            cells.append(f"{infidelity(run.values, exact)} ({aside})")
        for domain in (2, 3, 4):
            run = pq.solve(H, initial, 1, method=pq.StaircaseQITE(domain))
            cells.append(infidelity(run.values, exact))
        row(name, *cells)


def pools():
    table("PoolQITE: worst 1 − F (and the norm's worst error)", "experiment", "D = 2", "D = 3")
    for name in EXPERIMENTS:
        (H, initial), cells = experiment(name), []
        for domain in (2, 3):
            run = pq.solve(H, initial, 1, dt=1e-3, method=pq.PoolQITE(domain), measure="state")
            exact = pq.reference(H, initial, run.times)
            norm = abs(pq.compare(run, exact).norm_ratio - 1).max()
            cells.append(f"{infidelity(run.values, exact)} ({norm:.1%})")
        row(name, *cells)


def outlines():
    table("The lowest eigenvalue of a disc", "samples an axis", "relative error")
    for samples in (15, 30, 60, 120):
        found = pq.ground_state(-pq.laplacian(ball(samples)))
        row(str(samples), f"{found.energy / LOWEST_OF_A_DISC - 1:.1e}")


def shots():
    table(
        "Under shots, five seeds",
        "case",
        "steps",
        "shots",
        "worst error",
        "last norm",
        "within 2 std",
    )
    rough = np.random.default_rng(0).normal(size=64)
    six, ring = -pq.laplacian(rod(6)), -0.5j * pq.laplacian(rod(5, "periodic"))
    for name, H, initial, t_end, steps, count in [
        ("3-qubit rod", -pq.laplacian(rod(3)), sine, 0.1, 20, 10_000),
        ("the paper's rod", *experiment("rod-square"), 1, 20, 10_000),
        ("6-qubit rod, rough data", six, rough, 1e-4, 20, 10_000),
        ("6-qubit sine", six, sine, 0.5, 2500, 1000),
        ("5-qubit wave packet", ring, lambda x: np.exp(-30 * (x - 0.5) ** 2), 0.01, 500, 1000),
    ]:
        runs = [
            pq.solve(H, initial, t_end, dt=t_end / steps, shots=count, seed=s) for s in range(5)
        ]
        exact = pq.reference(H, initial, runs[0].times)
        error = max(worst_error(run.values, exact) for run in runs)
        norm = max(abs(run.norms[-1] / np.linalg.norm(exact[-1]) - 1) for run in runs)
        covered = np.mean([abs(run.values - exact) <= 2 * run.std for run in runs])
        row(name, f"{steps:,}", f"{count:,}", f"{error:.1%}", f"±{norm:.1%}", f"{covered:.0%}")


def processors():
    table(
        "The 6-qubit rod on models of IBM's processors, 10,000 shots",
        "model",
        "field",
        "bare, on the same qubits",
        "`Hardware`, three seeds",
        "CNOTs",
    )
    H = heat((6, "zero"))
    x = H.grid.coordinates[0] / 6.5
    fields = {
        "the paper's, at t = 1": (np.ones(64), 1.0),
        "an off-centre bump": (np.exp(-50 * (x - 0.3) ** 2), 0.1),
        "signed": (np.sin(2 * np.pi * x) + 0.5 * np.sin(np.pi * x), 0.3),
    }
    for model in ("FakeKolkataV2", "FakeTorino"):
        line = provider_of(test_plugins.fake_processor(model, 6, 0)).chip.ranked(6)[:6]
        test_plugins.keep_noise_of(test_plugins.simulator_of(model), line)
        for name, (initial, t_end) in fields.items():
            devices = [
                test_plugins.fake_processor(model, 6, seed, initial_layout=line)
                for seed in range(4)
            ]
            options = {"dt": t_end, "times": [t_end], "shots": 10_000}
            runs = [
                pq.solve(H, initial, t_end, device=device, **options)
                for device in (devices[0], *map(pq.Hardware, devices[1:]))
            ]
            exact = dense_solution(H, initial, [t_end])
            bare, *mitigated = (f"{worst_error(run.values, exact):.1%}" for run in runs)
            row(model, name, bare, ", ".join(mitigated), str(runs[1].cost.cnots))


def other_equations():
    table("Other equations", "case", "figure")
    H = black_scholes()
    for name, payoff in PAYOFFS.items():
        initial = payoff(H.grid.coordinates[0])
        run = pq.solve(H, initial, 3, method=pq.StaircaseQITE(3))
        row(f"{name}, 1 − F", infidelity(run.values, dense_solution(H, initial, run.times)))
    for name, H, options in [
        ("Ising", ising(8), {}),
        ("H2", hydrogen(), {}),
        ("Ising, pool 2", ising(8), {"method": pq.PoolQITE(2)}),
        ("Ising, Trotter 4", ising(8), {"initial": 1, "method": pq.TrotterQITE(4)}),
    ]:
        found = pq.ground_state(H, **options)
        row(f"{name}, relative error", f"{abs(found.energy / lowest(H) - 1):.1e}, {found}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    np.random.seed(0)
    print(f"PennyLane {qml.version()}")
    for section in (methods, pools, outlines, shots, processors, other_equations):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
