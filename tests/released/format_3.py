"""The runs that are saved in format 3 under tests/fixtures/format_3, finished and unfinished.

`python -m tests.released.format_3 FOLDER` writes them with whichever pl_qite is installed.
"""

import contextlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pennylane as qml

import pl_qite as pq
from tests.experiments import ising, rod, sine
from tests.released.format_2 import STEPS, stop_at_the_third_step

L = pq.laplacian(rod(3))
AXIS = pq.Axis(samples=6, start=-1.2, length=2.4)
DISC = pq.Grid(AXIS, AXIS, inside=lambda x, y: x * x + y * y < 1, edge=pq.Dirichlet(1.0))
WANTED = {"z": qml.Z(0), "total": pq.Integral()}
RUNS = {
    "outline": {"H": -pq.laplacian(DISC), "initial": 2.0, "observables": WANTED},
    "scales": {
        "H": pq.system([[-L, 0], [-1e-9, -L]]),
        "initial": [sine, 0.0],
        "observables": WANTED,
        "shots": 10_000,
        "seed": 1,
    },
    "variational": {"H": -L, "initial": np.exp, "method": pq.VariationalQITE()},
    "ansatz": {
        "H": ising(2),
        "initial": None,
        "method": pq.VariationalQITE(
            qml.StronglyEntanglingLayers, np.arange(12.0).reshape(2, 2, 3)
        ),
    },
    "long_steps": {"H": -L, "initial": np.exp, "method": pq.PoolQITE(long_steps=True)},
    "unaided": {
        "H": ising(3),
        "initial": [qml.Hadamard(0), qml.CNOT([0, 1])],
        "method": pq.PoolQITE(),
        "observables": WANTED,
        "simulate": False,
    },
}


def summary(solution):
    """Figures that a later release has to find again in the file."""
    state = qml.matrix(solution.circuit, wire_order=solution.wires)(fuse=False)[:, 0]
    errors = solution.error_estimate, solution.grid_error, *solution.observed_std.values()
    figures = solution.norms, solution.energies, state, *solution.observed.values(), *errors
    return np.concatenate([np.ravel(figure) for figure in figures])


def write(folder):
    summaries = {}
    for name, run in RUNS.items():
        solution = pq.solve(**run, **STEPS)
        solution.save(folder / f"{name}.npz")
        summaries[name] = summary(solution)
        with contextlib.suppress(KeyboardInterrupt):
            path = folder / f"{name}_unfinished.npz"
            pq.solve(**run, **STEPS, checkpoint=path, callback=stop_at_the_third_step())
    np.savez(folder / "summaries.npz", **summaries)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    write(Path(sys.argv[1]))
