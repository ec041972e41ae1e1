"""Fidelity, norm ratio and mean square error against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pl_qite.plotting.canvas import Panels, as_rows, pyplot
from pl_qite.support.arrays import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALL_ZERO = "exactly zero at every time"


def plot_comparison(
    times: Array,
    fidelity: Array,
    norm_ratio: Array,
    mse: Array,
    ax: Panels | None,
    label: str | None,
) -> Axes:
    """The three measures, each on its own ``Axes``, or together as errors on one."""
    if ax is None:
        ax = pyplot().subplots(1, 3, figsize=(10.5, 3.1), layout="constrained")[1]
    panels, infidelity, mse = list(as_rows(ax).flat), _positive(1 - fidelity), _positive(mse)
    if len(panels) == 1:
        errors = {
            "1 − fidelity": infidelity,
            "|norm ratio − 1|": _positive(abs(norm_ratio - 1)),
            "MSE": mse,
        }
        for name, error in errors.items():
            panels[0].plot(times, error, marker=".", label=f"{label}: {name}" if label else name)
        panels[0].set(xlabel="t", ylabel="error")
        _use_log_scale(panels[0])
    elif len(panels) == 3:
        measures = {"1 − fidelity": infidelity, "norm ratio": norm_ratio, "MSE": mse}
        for panel, (name, measure) in zip(panels, measures.items(), strict=True):
            panel.plot(times, measure, marker=".", label=label)
            panel.set(xlabel="t", ylabel=name)
            if measure is not norm_ratio:
                _use_log_scale(panel)
        panels[1].ticklabel_format(axis="y", useOffset=False)
        panels[1].update_datalim([(0, 1 - 1e-4), (0, 1 + 1e-4)], updatex=False)
        panels[1].autoscale_view()
    else:
        raise ValueError(f"A comparison is drawn on one Axes or on three, got {len(panels)}.")
    if label or len(panels) == 1:
        panels[0].legend(fontsize="small")
    return panels[0]


def _positive(errors: Array) -> Array:
    """The errors that a logarithmic axis can show. One that is exactly zero leaves a gap."""
    return np.where(errors > 0, errors, np.nan)


def _use_log_scale(ax: Axes) -> None:
    empty = not any(np.isfinite(np.asarray(line.get_ydata())).any() for line in ax.lines)
    if empty:
        ax.set_title(_ALL_ZERO, fontsize="small")
        ax.update_datalim([(time, EPSILON) for time in np.asarray(ax.lines[-1].get_xdata())])
        ax.autoscale_view()
    elif ax.get_title() == _ALL_ZERO:
        ax.set_title("")
    ax.set_yscale("log")
