"""Fidelity, norm ratio and mean square error against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pl_qite.plotting.canvas import Panels, as_rows, pyplot
from pl_qite.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR = 1e-15  # relative; under it 1 − fidelity is rounding, and an MSE only stretches its axis


def plot_comparison(
    times: Array,
    fidelity: Array,
    norm_ratio: Array,
    mse: Array,
    mean_square: Array | float,
    ax: Panels | None,
    label: str | None,
) -> Axes:
    """The three measures, each on its own ``Axes``, or together as errors on one."""
    if ax is None:
        ax = pyplot().subplots(1, 3, figsize=(10.5, 3.1), layout="constrained")[1]
    panels = list(as_rows(ax).flat)
    mse_floor = _FLOOR * np.where(mean_square, mean_square, 1.0)
    if len(panels) == 1:
        prefix = f"{label}: " if label else ""
        _draw_error(panels[0], times, 1 - fidelity, _FLOOR, f"{prefix}1 − fidelity")
        _draw_error(panels[0], times, abs(norm_ratio - 1), _FLOOR, f"{prefix}|norm ratio − 1|")
        _draw_error(panels[0], times, mse, mse_floor, f"{prefix}MSE")
        panels[0].set(xlabel="t", ylabel="error")
    elif len(panels) == 3:
        _draw_error(panels[0], times, 1 - fidelity, _FLOOR, label)
        _draw_ratio(panels[1], times, norm_ratio, label)
        _draw_error(panels[2], times, mse, mse_floor, label)
        for panel, name in zip(panels, ("1 − fidelity", "norm ratio", "MSE"), strict=True):
            panel.set(xlabel="t", ylabel=name)
    else:
        raise ValueError(f"A comparison is drawn on one Axes or on three, got {len(panels)}.")
    if label or len(panels) == 1:
        panels[0].legend(fontsize="small")
    return panels[0]


def _draw_error(
    ax: Axes, times: Array, errors: Array, floor: Array | float, label: str | None
) -> None:
    """On a logarithmic axis. An error under the floor is marked there, as an upper limit."""
    under = errors < floor
    (line,) = ax.plot(times, np.where(under, np.nan, errors), marker=".", label=label)
    if under.any():
        limits = np.broadcast_to(floor, errors.shape)[under]
        ax.scatter(times[under], limits, marker="v", color="none", edgecolor=line.get_color())
        ax.set_title("▽ at most this", loc="right", fontsize="small")
    ax.set_yscale("log")


def _draw_ratio(ax: Axes, times: Array, ratios: Array, label: str | None) -> None:
    ax.plot(times, ratios, marker=".", label=label)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.update_datalim([(0, 1 - 1e-4), (0, 1 + 1e-4)], updatex=False)
    ax.autoscale_view()
