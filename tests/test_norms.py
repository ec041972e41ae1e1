import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.devices import forbidden, lightning
from tests.experiments import dense_solution, experiment, heat, rod

pytestmark = pytest.mark.filterwarnings("ignore:The estimated error")

H = heat((4, "zero"))
MATRIX = H.matrix().toarray()
RATES, MODES = np.linalg.eigh(MATRIX)
METHODS = pytest.mark.parametrize("method", [pq.StaircaseQITE(), pq.TrotterQITE(4)], ids=repr)


def every_step(method, **options):
    times = np.linspace(0, 0.012, 13)
    solution = pq.solve(H, 1, 0.012, dt=1e-3, times=times, method=method, **options)
    states = solution.values / solution.norms[:, None]
    linear = np.sqrt(1 - 2e-3 * np.einsum("ti,ij,tj->t", states, MATRIX, states))
    return solution, states, linear


@METHODS
def test_the_linear_norm_is_the_product_of_c_prime_before_each_step(method):
    solution, _, linear = every_step(method, norm=pq.LinearNorm())
    assert_allclose(solution.norms, 4 * np.cumprod([1, *linear[:-1]]), rtol=1e-10)


@METHODS
@pytest.mark.parametrize("every", [1, 5])
def test_the_corrected_norm_resets_from_the_ground_state(method, every):
    solution, states, linear = every_step(method, norm=pq.CorrectedNorm(every))
    expected = MODES[:, 0].sum() * np.exp(-RATES[0] * solution.times) / (states @ MODES[:, 0])
    for k in range(13):
        if k % every:
            expected[k] = expected[k - 1] * linear[k - 1]
    assert_allclose(solution.norms, expected, rtol=1e-10)


def test_the_papers_strategies_rank_as_published_and_need_no_device():
    operator, initial = experiment("rod-square")
    device = lightning(6)
    solution = pq.solve(operator, initial, 1, dt=1e-3, method=pq.TrotterQITE(6), device=device)
    batches, exact = len(device.batches), dense_solution(operator, initial, solution.times)
    corrected, sparse, linear = (
        abs(pq.compare(solution.with_norm(norm), exact).norm_ratio - 1).max()
        for norm in (pq.CorrectedNorm(10), pq.CorrectedNorm(300), pq.LinearNorm())
    )
    assert corrected < sparse <= linear < 0.01
    assert len(device.batches) == batches


def test_a_ground_state_found_by_qite_serves_as_well():
    solution, *_ = every_step(pq.TrotterQITE(4))
    known = solution.with_norm(pq.CorrectedNorm(2)).norms
    for ground in (pq.ground_state(H), -3 * MODES[:, 0]):
        assert_allclose(solution.with_norm(pq.CorrectedNorm(2, ground)).norms, known, rtol=1e-6)


def test_corrections_work_when_only_windows_are_measured():
    options = {"dt": 1e-3, "times": [0.003, 0.007], "method": pq.TrotterQITE(3)}
    small = heat((3, "zero"))
    solution = pq.solve(small, 1, 0.007, measure="pauli", norm=pq.CorrectedNorm(2), **options)
    exact = dense_solution(small, np.ones(8), solution.times)
    assert_allclose(pq.compare(solution, exact).norm_ratio, 1, atol=2e-3)


@pytest.mark.parametrize(
    ("operator", "initial", "source", "message"),
    [
        (-pq.laplacian(rod(4)), lambda x: np.sin(2 * np.pi * x), None, "zero overlap"),
        (pq.derivative(rod(4), 1), 1, None, "does not apply with a non-Hermitian"),
        (H, 1, 2.0, "does not apply with a source"),
    ],
)
def test_the_corrected_norm_says_when_it_does_not_apply(operator, initial, source, message):
    with pytest.raises(ValueError, match=message):
        pq.solve(operator, initial, 0.01, source=source, norm=pq.CorrectedNorm(), device=forbidden)
    with pytest.raises(ValueError, match=message):
        pq.solve(operator, initial, 0.01, source=source).with_norm(pq.CorrectedNorm())


def test_a_negative_c_prime_is_an_error_that_keeps_the_run():
    with pytest.raises(ValueError, match="not positive") as failure:
        pq.solve(H, 1, 2.0, norm=pq.LinearNorm())
    kept = failure.value.solution
    assert_allclose(kept.values, dense_solution(H, np.ones(16), kept.times), atol=1e-7)


@pytest.mark.filterwarnings("error")
def test_a_poor_norm_is_named_as_the_cause():
    solution = pq.solve(H, 1, 0.4)
    with pytest.warns(pq.AccuracyWarning, match=r"cause is LinearNorm\(\)"):
        poor = solution.with_norm(pq.LinearNorm())
    assert poor.error_estimate[-1] > abs(poor.norms[-1] / solution.norms[-1] - 1) > 0.01
