import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pl_qite.states.mps import MatrixProductState
from pl_qite.states.tangent import TangentSpace
from tests.devices import random_state


@pytest.mark.parametrize("kind", [float, complex])
def test_the_tangent_space_holds_one_wire_changes_and_has_the_known_dimension(kind, rng):
    products = [
        functools.reduce(np.kron, [random_state(rng, 1, kind) for _ in range(6)]) for _ in range(2)
    ]
    psi, matrix = sum(products), rng.normal(size=(2, 2))
    tangent = TangentSpace(MatrixProductState.from_vector(psi, 1e-10))
    projector = tangent.vectors(tangent.coordinates(np.eye(64)))
    assert_allclose(projector @ projector, projector.conj().T, atol=1e-12)
    assert np.trace(projector) == pytest.approx(4 + 4 * 8 + 4 - 5 * 4)  # the cores, less the gauge
    changed = [(matrix @ psi.reshape(2**wire, 2, -1)).ravel() for wire in range(6)]
    assert_allclose(tangent.vectors(tangent.one_wire_changes(matrix[None])), changed, atol=1e-12)
