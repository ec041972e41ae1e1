"""An integral of the field, as something to measure."""

from __future__ import annotations

from dataclasses import dataclass

from pl_qite.support.types import FieldLike


@dataclass(frozen=True, eq=False)
class Integral:
    """∫ weights·f dV with its sign, for ``observables``. A system has one for each field.

    The device measures the state's overlap with the state of the weights, and the tracked norm
    gives that its size. Under a PennyLane operator H it is the plain sum of weights·f.

    Args:
        weights: a number, an array of the grid's shape, or a callable of the coordinates.

    >>> H = -pq.laplacian(pq.Grid(pq.Axis(4, length=1.0, boundary="insulated")))
    >>> solution = pq.solve(H, lambda x: -4 * x, 0.1, observables={"heat": pq.Integral()})
    >>> print(solution.observed["heat"][-1].round(6))
    -2.0
    """

    weights: FieldLike = 1.0
