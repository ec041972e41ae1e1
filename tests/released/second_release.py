"""The runs that version 0.2.0 saved under tests/fixtures/0.2.0, finished and unfinished.

`python -m tests.released.second_release FOLDER` writes them with whichever pl_qite is installed.
"""

import contextlib
import sys
import warnings
from pathlib import Path

import numpy as np

import pl_qite as pq
from tests.experiments import ising, rod, sine
from tests.released.format_2 import STEPS, stop_at_the_third_step, summary

L = pq.laplacian(rod(3))
LINE = rod(3, "reflecting")
WARM = rod(3, (pq.Dirichlet(1.0), "insulated"))
SOLVES = {
    "unequal_fields": {"H": pq.system([[2 - L, 0], [-2, -L]]), "initial": [300.0, sine]},
    "three_fields": {
        "H": pq.system([[-L, 1, 0], [0, -L, 1], [0, 0, -2 * L]]),
        "initial": [sine, 0.0, 1.0],
        "source": [0.0, lambda t, x: t + x, 5.0],
    },
    "forced_wave": {"H": pq.wave(-9 * L), "initial": [sine, 0.0], "source": 3.0},
    "conductivity": {"H": -pq.diffusion(rod(3), lambda x: 1 + x**2), "initial": sine},
    "drift": {"H": -pq.transport(LINE, lambda x: -x, lambda x: 0.1 + x), "initial": np.exp},
    "cycle": {"H": lambda t: -(2 + np.sin(900 * t)) * L, "initial": sine, "dt": None},
    "driven_cycle": {"H": lambda t: -(1 + 50 * t) * pq.laplacian(WARM), "initial": 0.5},
    "optional_argument": {"H": -L, "initial": sine, "source": lambda x, k=2.0: k * x},
    "hardware": {
        "H": -L,
        "initial": sine,
        "device": pq.Hardware("lightning.qubit"),
        "shots": 10_000,
        "seed": 1,
    },
    "pool_source": {"H": -L, "initial": sine, "source": 1.0, "method": pq.PoolQITE(3)},
}
RUNS = {name: (pq.solve, STEPS | run) for name, run in SOLVES.items()}
RUNS["steady"] = pq.steady_state, {"H": -pq.laplacian(WARM), "source": 2.0}
SEARCHES = {
    "sampled_search": {"H": ising(3), "shots": 10_000, "seed": 1},
    "pool_search": {"H": ising(3), "method": pq.PoolQITE(2), "t_end": 2.0, "dt": 0.05},
}


def write(folder):
    summaries = {}
    for name, (function, run) in RUNS.items():
        solution = function(**run)
        solution.save(folder / f"{name}.npz")
        summaries[name] = summary(solution)
    unfinished = RUNS | {name: (pq.ground_state, run) for name, run in SEARCHES.items()}
    for name, (function, run) in unfinished.items():
        path = folder / f"{name}_unfinished.npz"
        with contextlib.suppress(KeyboardInterrupt):
            function(**run, checkpoint=path, callback=stop_at_the_third_step())
    np.savez(folder / "summaries.npz", **summaries)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    write(Path(sys.argv[1]))
