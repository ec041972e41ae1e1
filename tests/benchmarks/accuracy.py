"""The accuracy figures in the manual: `make accuracy`."""

import warnings

import numpy as np
import pennylane as qml

import pl_qite as pq
from tests.benchmarks.run import row, table
from tests.devices import lightning
from tests.experiments import EXPERIMENTS, dense_solution, experiment, heat, ising, worst_error
from tests.measurement import test_plugins, test_shots
from tests.pde.test_equations import PAYOFFS, black_scholes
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


def shots():
    table(
        "A 6-qubit rod, 10,000 shots", "data", "steps", "worst error", "within 2 std", "std/error"
    )
    for name, initial in test_shots.DATA.items():
        for steps in (20, 100):
            run = pq.solve(test_shots.H, initial, 1, dt=1 / steps, shots=10_000, device=lightning)
            exact = dense_solution(test_shots.H, initial, run.times)
            misses = abs(run.values - exact)
            covered, ratio = misses <= 2 * run.std, np.linalg.norm(run.std) / np.linalg.norm(misses)
            error = worst_error(run.values, exact)
            row(name, str(steps), f"{error:.1%}", f"{covered.mean():.0%}", f"{ratio:.2f}")


def devices():
    table("A 3-qubit rod, 5 steps, 10,000 shots", "device", "error", "cost")
    H, names = heat((3, "zero")), ["default.qubit", "default.mixed", *test_plugins.PLUGINS]
    for device in [*names, test_plugins.fake_manila]:
        run = pq.solve(H, 1, device=device, **test_plugins.FIVE_STEPS)
        error = worst_error(run.values, dense_solution(H, np.ones(8), run.times))
        row(getattr(device, "__name__", device), f"{error:.1%}", str(run.cost))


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
        ("Ising, Trotter 4", ising(8), {"initial": 1, "method": pq.TrotterQITE(4)}),
    ]:
        found = pq.ground_state(H, **options)
        row(f"{name}, relative error", f"{abs(found.energy / lowest(H) - 1):.1e}, {found}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    np.random.seed(0)
    print(f"PennyLane {qml.version()}")
    for section in (methods, shots, devices, other_equations):
        section()
