"""A wrong answer is never silent."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_qite as pq
from tests.experiments import dense_solution, errors, experiment, hot_spots, rod


def solve_and_listen(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pq.AccuracyWarning)
        solution = pq.solve(*arguments, **options)
    return solution, [str(w.message) for w in caught if w.category is pq.AccuracyWarning]


@st.composite
def problems(draw):
    qubits = draw(st.sampled_from([(3,), (4,), (5,), (2, 2), (3, 2)]))
    walls = st.sampled_from(["zero", "periodic", "insulated", ("zero", "insulated")])
    encoding = draw(st.sampled_from(["binary", "gray"]))
    grid = pq.Grid(
        *(pq.Axis(n, spacing=1, boundary=draw(walls), encoding=encoding) for n in qubits)
    )
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    H = draw(st.sampled_from([0, 0.7])) * pq.derivative(grid, 1) - pq.laplacian(grid)
    H += draw(st.sampled_from([0, 1])) * pq.multiply(grid, rng.random(grid.shape))
    initial = draw(
        st.sampled_from(
            [
                rng.random(grid.size),
                rng.normal(size=grid.size) + 1j * rng.normal(size=grid.size),
                np.eye(grid.size)[rng.integers(grid.size)],
                np.linspace(-1, 1, grid.size),
            ]
        )
    )
    trotter, domain = draw(st.booleans()), draw(st.integers(1, 5))
    return {
        "H": H,
        "initial": initial.reshape(grid.shape),
        "t_end": draw(st.sampled_from([0.1, 1, 3] if trotter else [0.1, 3, 50])),
        "dt": draw(st.sampled_from([0.02, 0.15])) if trotter else None,
        "source": draw(st.sampled_from([None, None, lambda t, *x: np.cos(2 * t + x[0])])),
        "method": pq.TrotterQITE(domain) if trotter else pq.StaircaseQITE(domain),
    }


@settings(max_examples=100)
@given(problems())
def test_no_run_is_five_percent_wrong_without_a_warning(problem):
    solution, messages = solve_and_listen(**problem)
    exact = pq.reference(problem["H"], problem["initial"], solution.times, source=problem["source"])
    wrong = errors(solution.values, exact)
    assert messages or wrong.max() < 0.05
    assert len(messages) == (solution.error_estimate.max() > 0.01)
    assert (solution.error_estimate + 1e-7 >= np.minimum(wrong, 0.5)).all()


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
    for module in ("pl_qite.evolution.reference", "pl_qite.comparison"):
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
