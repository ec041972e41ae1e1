"""The size against which each field's errors are judged."""

import numpy as np

from pl_qite.problem.problem import Problem
from pl_qite.states.mps import State
from pl_qite.support.arrays import Array, length

_PASSING_SHARE = 0.7  # of an equal share of the state, under which a fed field counts as passing


class Yardstick:
    """Judges each field of a system on its own.

    A field that another one feeds can start at zero or pass through it, as a wave's do, and a
    relative error means nothing there. Each field is scaled to take about an equal share of the
    state over a run, so such a field is judged against at least a part of that share.
    """

    def __init__(self, problem: Problem) -> None:
        self.parts = problem.layout.parts
        count = len(self.parts(problem.initial))
        self._fed = np.zeros(count, bool)
        if count > 1:
            rows, columns = problem.operator.matrix().nonzero()
            samples = problem.operator.size // problem.operator.shape[0]
            self._fed[np.unique((rows // samples)[rows // samples != columns // samples])] = True
            starts_empty = [not part.any() for part in self.parts(problem.initial)]
            self._fed |= np.array(starts_empty) | bool(problem.varying)

    def sizes(self, field: State) -> list[float]:
        """The size of each of the user's fields in a flat field."""
        return self.floored(np.array([length(part) for part in self.parts(field)])).tolist()

    def floored(self, own: Array) -> Array:
        """The same, from each field's own length."""
        least = _PASSING_SHARE * length(own) / np.sqrt(own.size)
        return np.maximum(own, least * self._fed)
