"""Steady states: evolution until the field settles."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pl_qite.devices.hardware import Hardware
from pl_qite.engine.setup import as_method, prefers_train
from pl_qite.errors import holding_warnings
from pl_qite.evolution.settling import GROWTH, settling_time
from pl_qite.methods.base import Method
from pl_qite.pde.axis_sum import is_large
from pl_qite.pde.sampling import sample
from pl_qite.pde.systems import Operator, SystemOperator
from pl_qite.problem.equation import field_wires, grid_of
from pl_qite.problem.problem import build_problem
from pl_qite.solution import Solution
from pl_qite.solve import solve
from pl_qite.step import Step
from pl_qite.support.inputs import as_positive
from pl_qite.support.types import Device, FieldLike, FilePath, Initial, Measure, Wires

_STEPS = 4


def steady_state(
    H: Operator,
    *,
    source: FieldLike | None = None,
    initial: Initial | None = None,
    tolerance: float = 1e-9,
    wires: Wires | None = None,
    method: Method | None = None,
    device: Device | Hardware | None = None,
    shots: int | None = None,
    measure: Measure = "auto",
    fuse: bool = True,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    seed: int | None = None,
    baseline: float = 0.0,
    callback: Callable[[Step], object] | None = None,
) -> Solution:
    """Solve H f = source, by evolving until the field settles. The last saved field is the answer.

    How long that takes is worked out classically, before any circuit runs. The steps themselves
    are those of ``solve``, each four times as long as the one before.

    Args:
        H: as for ``solve``, but constant in time.
        source: a number, an array, or a callable of the coordinates, with or without ``t`` first.
        initial: where to start, by default at ``baseline``. If there are many steady states, as in
            an insulated body, the answer is the one that this leads to.
        tolerance: the relative change under which the field has settled.
        wires, method, device, shots, measure, fuse, checkpoint, progress, seed, baseline, callback:
            as for ``solve``.

    Raises:
        ValueError: if there is no steady state, with the reason.

    >>> rod = pq.Grid(pq.Axis(5, length=1.0))
    >>> print(pq.steady_state(-pq.laplacian(rod), source=8.0).at(0.5)[-1].round(2))
    1.0
    """
    if callable(H):
        raise TypeError("A steady state needs a constant H. Pass H(t) for the time that you want.")
    method = as_method(method)
    tolerance = as_positive(tolerance, "tolerance")
    source = _without_time(H, source)
    if initial is None and isinstance(H, SystemOperator):
        initial = [baseline, 0.0] if H.second_order else [baseline] * len(H.rows)
    start = baseline if initial is None else initial
    with holding_warnings():  # which ``solve`` issues itself
        train = prefers_train(method, len(field_wires(H, wires)), start, device, shots, measure)
        problem = build_problem(H, start, source, wires, baseline, prefer_train=train)
        t_end = float(f"{settling_time(problem, tolerance):.3e}")
    return solve(
        H,
        start,
        t_end,
        dt=t_end if method.bind(problem, "auto").exact_in_time else None,
        times=[0, *t_end * GROWTH ** np.arange(1.0 - _STEPS, 1)],
        source=source,
        wires=wires,
        method=method,
        device=device,
        shots=shots,
        measure=measure,
        fuse=fuse,
        checkpoint=checkpoint,
        progress=progress,
        seed=seed,
        baseline=baseline,
        callback=callback,
    )


def _without_time(H: Operator, source: Any) -> Any:
    """A callable of the coordinates alone, as its values."""
    if isinstance(H, SystemOperator) and isinstance(source, list | tuple) and not H.second_order:
        return [_without_time(H.rows[0][0], entry) for entry in source]
    if not callable(source) or not (grid := grid_of(H)) or is_large(grid.shape):
        return source
    if not isinstance(source, np.ufunc):
        with contextlib.suppress(TypeError, ValueError):
            inspect.signature(source).bind(0.0, *grid.axes)
            return source
    return sample(source, grid.coordinates, "source")
