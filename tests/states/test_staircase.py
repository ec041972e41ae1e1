import itertools
import math

import pytest

from pl_qite.states.staircase import Staircase
from pl_qite.synthesis.isometries import cnots_for_any_state


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("qubits", range(1, 8))
def test_the_ceiling_on_cnots_is_the_most_over_all_ranks(qubits, imaginary, rng):
    """`cost` stops counting once a run reaches the ceiling, so no state may pass it."""
    state = rng.normal(size=2**qubits) + imaginary * rng.normal(size=2**qubits)
    caps = [[1 << k for k in range(min(cut, qubits - cut) + 1)] for cut in range(1, qubits)]
    counts = [Staircase.fit(state, caps=c).cnots(local=False) for c in itertools.product(*caps)]
    assert max(counts) == cnots_for_any_state(qubits, real=not imaginary)
    for place, cap in itertools.product(range(qubits - 1), (1, 2)):
        limited = tuple(cap if cut == place else math.inf for cut in range(qubits))
        # A truncated fit keeps needless bonds before the cut. An exact fit of its state has none.
        cut_down = Staircase.fit(state, caps=[min(each, state.size) for each in limited]).vector()
        most = Staircase.fit(cut_down).cnots(local=False)
        assert most == cnots_for_any_state(qubits, real=not imaginary, caps=limited)
