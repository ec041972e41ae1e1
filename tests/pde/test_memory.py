import resource

import pytest

import pl_qite as pq
from tests.experiments import rod


def test_an_axis_that_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (4e9, 4e9))
    with pytest.raises(MemoryError, match=r"10\.7 GB.*4\.0 GB.*fewer qubits"):
        pq.laplacian(rod(26))
    pq.laplacian(pq.Grid(*rod(13).axes * 2))


def test_a_failed_allocation_names_the_remedy():
    def greedy(x):
        raise MemoryError

    with pytest.raises(MemoryError, match=r"operator does not fit.*fewer qubits"):
        pq.diffusion(rod(2), greedy)
    with pytest.raises(MemoryError, match=r"problem does not fit.*fewer qubits"):
        pq.solve(-pq.laplacian(rod(2)), greedy, 1.0)
