"""The five experiments of Kumar and Wilmott, and helpers that many tests share."""

import contextlib
import functools
import warnings

import numpy as np
import pennylane as qml
import scipy.linalg

import pl_qite as pq


def triangle(size):
    return 1 - np.abs(2 * np.arange(size) / size - 1)


def heat(*axes):
    """H = −0.8∇² at spacing 0.1, for axes given as (qubits, boundary)."""
    grid = pq.Grid(*(pq.Axis(qubits, spacing=0.1, boundary=walls) for qubits, walls in axes))
    return -0.8 * pq.laplacian(grid)


def experiment(name):
    """H and the initial values."""
    x, tent = 0.1 * np.arange(1, 33), triangle(32)
    arch = 6 * x * (3.3 - x) / 3.3**2
    axes, initial = {
        "rod-square": ([(6, "zero")], np.ones(64)),
        "rod-triangle": ([(6, "periodic")], triangle(64)),
        "plate-square": ([(5, "zero")] * 2, np.ones((32, 32))),
        "plate-triangle": ([(5, "periodic")] * 2, 1 + np.outer(tent, tent)),
        "plate-mixed": ([(5, "zero"), (5, "periodic")], np.outer(arch, 1 + tent)),
    }[name]
    return heat(*axes), initial


EXPERIMENTS = ["rod-square", "rod-triangle", "plate-square", "plate-triangle", "plate-mixed"]


def hot_spots(x, y):
    """Two unequal spots on the unit square, which are no product across axes."""
    first = np.exp(-((x - 0.3) ** 2 + (y - 0.35) ** 2) / 0.01)
    return first + 0.6 * np.exp(-((x - 0.7) ** 2 + (y - 0.65) ** 2) / 0.005)


def dense_solution(H, initial, times):
    """The solution by dense expm, which shares no code with the solver or with `reference`."""
    matrix = H.matrix().toarray() if isinstance(H, pq.GridOperator) else H
    initial = np.asarray(initial)
    exponential = functools.cache(lambda span: scipy.linalg.expm(-span * matrix))
    fields = [initial.ravel()]
    for span in np.diff(times, prepend=0):
        fields.append(exponential(float(f"{span:.13e}")) @ fields[-1])
    return np.reshape(fields[1:], (len(times), *initial.shape))


def errors(values, exact):
    """The relative error at each time, safe at any scale."""
    norm = scipy.linalg.norm
    pairs = zip(values, exact, strict=True)
    return np.array([norm((a - b).ravel()) / (norm(b.ravel()) or 1.0) for a, b in pairs])


def worst_error(values, exact):
    return errors(values, exact).max()


def rod(qubits, boundary="zero", **options):
    """A grid of one axis and length one."""
    return pq.Grid(pq.Axis(qubits, length=1.0, boundary=boundary, **options))


def final(H, initial, t_end, **options):
    return pq.solve(H, initial, t_end, times=[t_end], check_grid=False, **options).values[0]


def observed_order(error_at, sizes):
    """The slope of log(error) against log(1/size)."""
    return -np.polyfit(np.log(sizes), np.log([error_at(size) for size in sizes]), 1)[0]


def ising(sites, field=1.0):
    return qml.spin.transverse_ising("chain", [sites], coupling=1.0, h=field)


def pure_drift(qubits):
    grid = pq.Grid(pq.Axis(qubits, length=10.0, boundary=(pq.Dirichlet(1), "insulated")))
    return {"H": pq.derivative(grid, 1) + 1, "initial": 1.0}, {"t_end": 30.0}


def long_drift(qubits):
    grid = rod(qubits, ("zero", pq.Dirichlet(1)))
    H = -1e-3 * pq.laplacian(grid) - pq.derivative(grid, 1)
    return {"H": H, "initial": 0.0}, {"t_end": 1e4}


def wave_packet(qubits, boundary="periodic"):
    H = -0.5j * pq.laplacian(rod(qubits, boundary))
    return {"H": H, "initial": lambda x: np.exp(-100 * (x - 0.3) ** 2)}, {"t_end": 0.01}


def uneven_cube(qubits):
    grid = pq.Grid(*rod(qubits).axes * 3)
    H = -pq.diffusion(grid, lambda x, y, z: 1 + x * y * z)
    return {"H": H, "initial": 1.0}, {"t_end": 0.1, "measure": "state"}


def logged_source(readings):
    times, logged = np.linspace(0, 1, readings), np.random.default_rng(0).random(readings)
    problem = {"H": -pq.laplacian(rod(6)), "initial": 0.0}
    return problem | {"source": lambda t, x: np.interp(t, times, logged)}, {"t_end": 1.0}


CLIFFS = {
    build.__name__: build
    for build in (pure_drift, long_drift, wave_packet, uneven_cube, logged_source)
}


def sine(x):
    return np.sin(np.pi * x)


@contextlib.contextmanager
def listening():
    """Collects the accuracy warnings of a block, as text."""
    messages = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(w.message) for w in caught if w.category is pq.AccuracyWarning]


def spots(grid):
    """Two unequal hot spots in any number of dimensions, as a sum of products."""

    def spot(centres, width):
        places = np.resize(centres, len(grid.axes))
        return pq.outer(grid, *(lambda x, c=c: np.exp(-((x - c) ** 2) / width) for c in places))

    return spot([0.3, 0.35, 0.5], 0.01) + 0.6 * spot([0.7, 0.65, 0.5], 0.005)


def cube(axes, qubits, boundary="zero", **options):
    return pq.Grid(*rod(qubits, boundary, **options).axes * axes)


def train_error(solution, exact):
    """The worst relative error against a list of Fields."""
    comparison = pq.compare(solution, exact)
    size = float(exact[0].grid.size)
    return (np.sqrt(comparison.mse * size) * comparison.norm_ratio / solution.norms).max()


def aer(wires, seed=1):
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="matrix_product_state", n_qubits=wires)
    return qml.device("qiskit.aer", wires=wires, backend=simulator, seed_simulator=seed)


def spin_ring(sites):
    """The Ising ring with J = −1, h_x = 1.05 and h_z = 0.5."""
    terms = (
        [-qml.Z(i) @ qml.Z((i + 1) % sites), 1.05 * qml.X(i), 0.5 * qml.Z(i)] for i in range(sites)
    )
    return qml.sum(*(term for three in terms for term in three))
