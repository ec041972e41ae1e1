"""The runs that version 0.1.0 saved under tests/fixtures/0.1.0, each finished and unfinished.

`python -m tests.released.runs FOLDER` writes them with whichever pl_qite is installed.
"""

import contextlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pennylane as qml

import pl_qite as pq
from tests.devices import failing, lightning
from tests.experiments import ising, rod

PLATE = pq.Grid(*rod(3).axes * 2)
STEPS = {"t_end": 0.004, "dt": 0.001, "times": [0, 0.002, 0.004]}
METHODS = {"staircase": pq.StaircaseQITE(), "trotter": pq.TrotterQITE(3)}


def disc(x, y):
    return 1.0 if np.linalg.norm([x - 0.25, y - 0.75]) < 0.15 else 0.0


def squared_derivative():
    D = pq.derivative(rod(3), 1)
    return {"H": -D @ D, "initial": lambda x: np.sin(np.pi * x)}


def nested_coefficient():
    D = pq.derivative(grid := rod(3, "insulated"), 1)
    return {"H": -D @ pq.multiply(grid, lambda x: 1 + x) @ D, "initial": lambda x: x}


def fokker_planck():
    grid = pq.Grid(pq.Axis(3, start=-1.0, length=2.0, boundary=pq.Robin(a=1, b=1)))
    H = -pq.derivative(grid, 1) @ pq.multiply(grid, lambda x: x) - pq.laplacian(grid)
    return {"H": H, "initial": 0.5}


def scalar_wall():
    hot_patch = pq.Dirichlet(lambda t, y: 1.0 if np.linalg.norm([y - 0.78]) < 0.05 else 0.0)
    grid = pq.Grid(pq.Axis(3, length=1.0, boundary=(hot_patch, "zero")), *rod(3).axes)
    return {"H": -pq.laplacian(grid), "initial": 1.0}


def strong_drift():
    grid = pq.Grid(pq.Axis(3, length=10.0, boundary=("zero", pq.Dirichlet(1))))
    return {"H": -pq.laplacian(grid) - 10 * pq.derivative(grid, 1), "initial": 0.0}


def heated(source):
    return {"H": -pq.laplacian(rod(3)), "initial": 1.0, "source": source}


INPUTS = {
    "plain": lambda: heated(None),
    "spins": lambda: {"H": ising(3), "initial": np.arange(1.0, 9)},
    "complex": lambda: {"H": -0.5j * pq.laplacian(rod(3, "periodic")) / 64, "initial": np.exp},
    "varying_source": lambda: heated(lambda t, x: np.cos(300 * t) * x),
    "squared_derivative": squared_derivative,
    "nested_coefficient": nested_coefficient,
    "fokker_planck": fokker_planck,
    "scalar_data": lambda: {"H": -pq.laplacian(PLATE), "initial": lambda x, y: 1 + disc(x, y)},
    "scalar_coefficient": lambda: {
        "H": -pq.diffusion(PLATE, lambda x, y: 1 + disc(x, y)),
        "initial": 1.0,
    },
    "scalar_source": lambda: {
        "H": -pq.laplacian(PLATE),
        "initial": 1.0,
        "source": lambda t, x, y: 1 + 100 * disc(x, y),
    },
    "scalar_wall": scalar_wall,
    "pulse": lambda: heated(lambda t, x: 1e4 * (0.00342 < t < 0.0035)),
    "strong_drift": strong_drift,
    "coefficient_in_t": lambda: {"H": -pq.diffusion(rod(3), lambda t: 1 + t), "initial": 1.0},
}


def arguments(name, method):
    return INPUTS[name]() | STEPS | {"method": METHODS[method]}


def write(folder):
    for name in INPUTS:
        for method in METHODS:
            run, stem = arguments(name, method), folder / f"{name}_{method}"
            pq.solve(**run).save(f"{stem}.npz")
            with contextlib.suppress(pq.SolveError):
                pq.solve(**run, checkpoint=f"{stem}_unfinished.npz", device=dropping_out)

    run = arguments("plain", "staircase")
    with contextlib.suppress(pq.SolveError):
        pq.solve(**run, shots=1000, checkpoint=folder / "shots_unfinished.npz", device=dropping_out)
    faulty = lightning(3, tamper=lambda batch: [qml.RY(0.3, 0)])
    pq.solve(**run, device=faulty, checkpoint=folder / "faulty_device.npz")
    writers = [pq.Stepper(**run, checkpoint=folder / "two_writers.npz") for _ in range(2)]
    for writer in writers * 3:
        writer.step()


def dropping_out(wires):
    return failing(wires, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    write(Path(sys.argv[1]))
