import numpy as np
import pytest
from numpy.testing import assert_allclose

import pl_qite as pq
from tests.experiments import rod

STILL = 0 * pq.laplacian(rod(1))


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_the_measures_by_hand(scale):
    solution = pq.solve(STILL, scale * np.array([3, 4]), 3, times=[0, 1, 2, 3])
    comparison = pq.compare(solution, scale * np.array([[6, 8], [-4, -3], [3j, 4j], [0, 0]]))
    assert_allclose(comparison.fidelity, [1, -0.96, 0, 0], atol=1e-12)
    assert_allclose(comparison.norm_ratio, [0.5, 1, 1, np.inf])
    assert_allclose(comparison.mse / scale**2, [12.5, 49, 25, 12.5])


def test_two_zero_fields_agree():
    comparison = pq.compare(pq.solve(STILL, 0, 1, times=[1]), [[0, 0]])
    assert (comparison.fidelity, comparison.norm_ratio, comparison.mse) == (1, 1, 0)


def test_values_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"shape \(2,\).*\(21, 2\)"):
        pq.compare(pq.solve(STILL, 1, 1), [1, 1])
