"""A wrong answer is never silent."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import pl_qite as pq
from tests.experiments import dense_solution, errors, experiment, hot_spots, listening, rod


def solve_and_listen(*arguments, **options):
    with listening() as messages:
        solution = pq.solve(*arguments, **options)
    return solution, messages


@st.composite
def problems(draw):
    """The arguments of a run, and the textbook matrix and the data that they stand for."""
    qubits = draw(st.sampled_from([(3,), (4,), (5,), (2, 2), (3, 2)]))
    walls = [draw(st.sampled_from(list(GHOSTS))) for _ in qubits]
    encoding = draw(st.sampled_from(["binary", "gray"]))
    grid = pq.Grid(
        *(
            pq.Axis(n, spacing=1, boundary=b, encoding=encoding)
            for n, b in zip(qubits, walls, strict=True)
        )
    )
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    mesh = np.meshgrid(*grid.coordinates, indexing="ij")
    first, second = (
        [difference(grid, walls, axis, weights) for axis in range(len(qubits))]
        for weights in ([-0.5, 0, 0.5], [1, -2, 1])
    )

    def patch(*point):
        return float(np.linalg.norm(np.subtract(point, 2.2)) < 1)

    speed, decay = draw(st.sampled_from([0, 0.7, 6])), draw(st.sampled_from([0, 1]))
    D, spot = pq.derivative(grid, 1), np.vectorize(patch)(*mesh).ravel()
    H = speed * D - pq.laplacian(grid) + decay * pq.multiply(grid, patch)
    matrix = speed * first[0] - sum(second) + decay * np.diag(spot)
    if walls[0] != "periodic" and draw(st.booleans()):
        x = mesh[0].ravel()[:, None] / grid.axes[0].length  # (x f′)′ = x f″ + f′
        H -= D @ pq.multiply(grid, x.reshape(grid.shape)) @ D / 2
        matrix -= (x * second[0] + first[0] / grid.axes[0].length) / 2

    arrays = [
        rng.random(grid.size),
        rng.normal(size=grid.size) + 1j * rng.normal(size=grid.size),
        np.eye(grid.size)[rng.integers(grid.size)],
        np.linspace(-1, 1, grid.size),
    ]
    initial, start = draw(st.sampled_from([(patch, spot), *((array, array) for array in arrays)]))
    trotter, domain = draw(st.booleans()), draw(st.integers(1, 5))
    t_end = draw(st.sampled_from([0.1, 1] if trotter else [0.1, 3, 50]))
    on = t_end * draw(st.floats(0, 0.9))
    off, kind = on + t_end * draw(st.sampled_from([0.005, 0.05])), draw(st.integers(0, 3))
    sources = [
        None,
        None,
        lambda t, *x: np.cos(2 * t) * x[0],
        lambda t, *x: (on < t < off) / (off - on),
    ]
    arguments = {
        "H": H,
        "initial": initial,
        "t_end": t_end,
        "times": np.linspace(0, t_end, 5),
        "dt": draw(st.sampled_from([0.01, 0.04] if trotter else [None, t_end])),
        "source": sources[kind],
        "method": draw(st.sampled_from([pq.TrotterQITE(domain), pq.PoolQITE(min(domain, 2))]))
        if trotter
        else pq.StaircaseQITE(domain),
    }

    def exact(t):
        def driven(span, shape, frequency=0):
            whole = np.block([[-matrix, shape[:, None]], [0 * shape, np.array(1j * frequency)]])
            return expm(span * whole)[:-1, -1].real

        field, ones = expm(-t * matrix) @ start, np.ones(grid.size)
        if kind == 3 and t > on:
            return field + expm(-max(t - off, 0) * matrix) @ driven(min(t, off) - on, ones) / (
                off - on
            )
        return field + driven(t, mesh[0].ravel(), 2) if kind == 2 else field

    return arguments, np.reshape([exact(t) for t in arguments["times"]], (5, *grid.shape))


GHOSTS = {"zero": (0, 0), "insulated": (1, 1), ("zero", "insulated"): (0, 1), "periodic": None}


def difference(grid, walls, axis, weights):
    size = grid.shape[axis]
    padding = np.eye(size)[[-1, *range(size), 0]]
    if copies := GHOSTS[walls[axis]]:
        padding[[0, -1]] = np.array(copies)[:, None] * padding[[1, -2]]
    stencil = sum(weight * padding[k : k + size] for k, weight in enumerate(weights))
    return np.kron(
        np.kron(np.eye(math.prod(grid.shape[:axis])), stencil),
        np.eye(math.prod(grid.shape[axis + 1 :])),
    )


@settings(max_examples=100)
@given(problems())
def test_no_run_is_five_percent_wrong_without_a_warning(problem):
    arguments, exact = problem
    solution, messages = solve_and_listen(**arguments)
    wrong = errors(solution.values, exact)
    assert messages or wrong.max() < 0.05
    assert any("estimated error" in m for m in messages) == (solution.error_estimate.max() > 0.01)
    assert (solution.error_estimate + 1e-6 >= np.minimum(wrong, 0.5)).all()


def test_drift_that_ripples_gives_its_peclet_number():
    def first_sample(qubits):
        grid = pq.Grid(pq.Axis(qubits, length=10.0, boundary=("zero", pq.Dirichlet(1))))
        return solve_and_listen(-pq.laplacian(grid) - 10 * pq.derivative(grid, 1), 0.0, 100.0)[1]

    assert re.search(r"Péclet.* is 5\.88.*more qubits.*`transport`", first_sample(4)[0])
    assert not first_sample(6)


@pytest.mark.parametrize("shots", [None, 100_000])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_advection_on_a_ring_warns_only_if_the_data_is_rough(dimensions, shots):
    grid = pq.Grid(*rod(1).axes * (dimensions - 1), *rod(6, "periodic").axes)
    H = pq.derivative(grid, 1, -1)
    for smooth in (
        lambda *x: np.sin(4 * np.pi * x[-1]),
        lambda *x: np.exp(-50 * (x[-1] - 0.5) ** 2),
    ):
        assert not solve_and_listen(H, smooth, 1, shots=shots)[1]
    _, (message,) = solve_and_listen(H, lambda *x: abs(x[-1] - 0.5) < 0.2, 1)
    assert f"along axis {dimensions - 1}" in message and "no diffusion" in message


def test_a_wide_stencil_that_leaves_a_sawtooth_warns():
    D = pq.derivative(rod(6, "periodic"), 1)
    assert "sawtooth" in solve_and_listen(-D @ D, np.eye(64)[9], 0.01)[1][0]
    assert not solve_and_listen(-D @ D, lambda x: np.sin(2 * np.pi * x), 0.01)[1]
    assert not solve_and_listen(pq.derivative(D.grid, 4), np.eye(64)[9], 1e-9)[1]


@pytest.mark.parametrize("t_end", [0.1, 0.5, 0.8, 1.0, 1.2, 1.5, 3.0, 10.0])
@pytest.mark.parametrize("domain", [None, 2])
def test_rounding_that_outgrows_a_fast_mode_is_noticed(t_end, domain):
    grid = rod(5)
    mode, rate = np.sin(2 * np.pi * grid.coordinates[0]), (66 * np.sin(np.pi / 33)) ** 2
    method = pq.StaircaseQITE(domain)
    solution, messages = solve_and_listen(-pq.laplacian(grid), mode, t_end, method=method)
    wrong = errors(solution.values, np.outer(np.exp(-rate * solution.times), mode)).max()
    assert wrong < 0.01 or "Shorten t_end" in messages[0]
    assert t_end > 0.5 or (wrong < 1e-6 and not messages)


@pytest.mark.parametrize(
    ("H", "initial", "options", "advice"),
    [
        (*experiment("rod-square"), {"method": pq.TrotterQITE(4), "dt": 1e-3}, "raise domain=4"),
        (*experiment("rod-square"), {"method": pq.StaircaseQITE(1)}, "raise domain=1"),
        (
            experiment("rod-square")[0],
            np.eye(64)[9],
            {"method": pq.TrotterQITE(6), "dt": 5e-3},
            "lower dt",
        ),
        (
            -pq.laplacian(pq.Grid(*rod(3).axes * 2)) / 5,
            hot_spots,
            {"method": pq.TrotterQITE(3)},
            "not a product",
        ),
    ],
)
def test_the_warning_says_what_to_change_and_the_estimate_is_tight(H, initial, options, advice):
    solution, (message,) = solve_and_listen(H, initial, 0.1, **options)
    assert advice in message
    start = (
        initial(*np.meshgrid(*H.grid.coordinates, indexing="ij")) if callable(initial) else initial
    )
    wrong = errors(solution.values, dense_solution(H, start, solution.times)).max()
    assert wrong <= solution.error_estimate.max() <= 1.5 * wrong


def test_the_solver_never_calls_the_reference(monkeypatch):
    for module in ("pl_qite.classical.reference", "pl_qite.comparison"):
        monkeypatch.delattr(f"{module}.integrate")
    assert 0 < pq.solve(*experiment("rod-square"), 1, source=1).error_estimate.max() < 1e-6


@pytest.mark.parametrize(
    "build",
    [
        pq.laplacian,
        lambda g: pq.diffusion(g, lambda x, y: 1 + x * y),
        lambda g: -pq.derivative(g, 4),
    ],
)
def test_backward_diffusion_is_warned_of_at_the_callers_line(build):
    with pytest.warns(pq.AccuracyWarning, match=r"df/dt = -H f") as caught:
        pq.solve(build(pq.Grid(*rod(2).axes * 2)), 1, 1e-4)
    assert caught[0].filename == __file__


def test_a_field_that_overflows_is_warned_of():
    _, messages = solve_and_listen(-pq.laplacian(rod(2)) - 1000, 1, 1)
    assert any("largest float" in message for message in messages)
