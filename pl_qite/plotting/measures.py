"""Fidelity, norm ratio and mean square error against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pl_qite.plotting.canvas import Panels, as_rows, pyplot
from pl_qite.support.arrays import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    panels, infidelity = list(as_rows(ax).flat), np.maximum(1 - fidelity, EPSILON)
    mse = np.maximum(mse, max(mse.max(initial=0) * 1e-6, np.finfo(float).tiny))
    if len(panels) == 1:
        errors = {
            "1 − fidelity": infidelity,
            "|norm ratio − 1|": np.maximum(abs(norm_ratio - 1), EPSILON),
            "MSE": mse,
        }
        for name, error in errors.items():
            panels[0].semilogy(times, error, label=f"{label}: {name}" if label else name)
        panels[0].set(xlabel="t", ylabel="error")
    elif len(panels) == 3:
        measures = {"1 − fidelity": infidelity, "norm ratio": norm_ratio, "MSE": mse}
        for panel, (name, measure) in zip(panels, measures.items(), strict=True):
            panel.plot(times, measure, marker=".", label=label)
            panel.set(xlabel="t", ylabel=name, yscale="linear" if measure is norm_ratio else "log")
        panels[1].ticklabel_format(axis="y", useOffset=False)
        panels[1].update_datalim([(0, 1 - 1e-4), (0, 1 + 1e-4)], updatex=False)
        panels[1].autoscale_view()
    else:
        raise ValueError(f"A comparison is drawn on one Axes or on three, got {len(panels)}.")
    if label or len(panels) == 1:
        panels[0].legend(fontsize="small")
    return panels[0]
