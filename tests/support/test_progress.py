import io
import sys

import pytest

import pl_qite as pq
from tests.devices import forbidden
from tests.experiments import heat

H = heat((2, "zero"))


@pytest.mark.parametrize(
    ("progress", "watcher", "long", "shown"),
    [
        (True, "log", False, True),
        (None, "log", True, False),
        (None, "terminal", False, False),
        (None, "terminal", True, True),
        (None, "notebook", True, True),
        (False, "terminal", True, False),
    ],
)
def test_when_the_bar_shows(progress, watcher, long, shown, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: watcher == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("pl_qite.support.progress._PATIENCE", 0 if long else 1e9)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if watcher == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    pq.solve(H, 1, 1, progress=progress)
    assert "20/20" in stream.getvalue() if shown else not stream.getvalue()


def test_without_tqdm_only_asking_for_a_bar_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    assert len(pq.solve(H, 1, 1).times) == 21
    with pytest.raises(ImportError, match=r"pl_qite\[progress\]"):
        pq.solve(H, 1, 1, progress=True, device=forbidden)
