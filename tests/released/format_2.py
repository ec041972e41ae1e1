"""The runs that are saved in format 2 under tests/fixtures/format_2, finished and unfinished.

`python -m tests.released.format_2 FOLDER` writes them with whichever pl_qite is installed.
"""

import contextlib
import sys
from pathlib import Path

import numpy as np

import pl_qite as pq
from tests.experiments import cube, ising, rod, sine

STEPS = {"t_end": 0.002, "dt": 0.0005, "times": [0, 0.001, 0.002]}
L, WIDE = pq.laplacian(rod(3)), cube(3, 9)
WARM = rod(3, (pq.Dirichlet(293.0), pq.Neumann(2.0)))
BALL = rod(3, geometry="spherical", stretch=lambda u: np.sin(np.pi * u / 2))
RUNS = {
    "shots": {
        "H": -pq.laplacian(WARM),
        "initial": lambda x: 293 + sine(x),
        "baseline": 293.0,
        "shots": 10_000,
        "seed": 1,
    },
    "pool": {"H": -L, "initial": sine, "method": pq.PoolQITE(3)},
    "rotations": {"H": -L, "initial": np.exp, "method": pq.TrotterQITE(3, trotterize=True)},
    "short": {"H": -L, "initial": np.exp, "method": pq.StaircaseQITE(max_cnots=8)},
    "ball": {"H": -pq.laplacian(BALL), "initial": 1.0, "source": lambda t, r: np.cos(t) * r},
    "wave": {"H": pq.wave(-L, 0.5), "initial": [sine, 1.0]},
    "varying": {"H": lambda t: -(1 + 100 * t) * L, "initial": np.exp},
    "train": {"H": -pq.laplacian(WIDE), "initial": pq.outer(WIDE, sine, sine, sine)},
}
SEARCH = {"H": ising(3)}


def summary(solution):
    """Figures that a later release has to find again in the file."""
    probe = [0.4] * len(solution.coordinates)
    figures = solution.at(*probe), solution.std_at(*probe), solution.integral(), solution.energies
    return np.concatenate([np.ravel(figure) for figure in (*figures, solution.error_estimate)])


def stop_at_the_third_step():
    steps = []

    def callback(step):
        steps.append(step)
        if len(steps) == 3:
            raise KeyboardInterrupt

    return callback


def write(folder):
    summaries = {}
    for name, run in RUNS.items():
        solution = pq.solve(**run, **STEPS)
        solution.save(folder / f"{name}.npz")
        summaries[name] = summary(solution)
        with contextlib.suppress(KeyboardInterrupt):
            path = folder / f"{name}_unfinished.npz"
            pq.solve(**run, **STEPS, checkpoint=path, callback=stop_at_the_third_step())
    with contextlib.suppress(KeyboardInterrupt):
        path = folder / "search_unfinished.npz"
        pq.ground_state(**SEARCH, checkpoint=path, callback=stop_at_the_third_step())
    np.savez(folder / "summaries.npz", **summaries)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
