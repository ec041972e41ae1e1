"""A curve with its shot noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pl_qite.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

SIGMAS = 2  # to each side of the curve
BAND_LABEL = f"bands: ± {SIGMAS} std"


def add_band(ax: Axes, line: Line2D, x: Array, values: Array, std: Array) -> None:
    """Shade the noise, if there is any, and thin the line so that it does not hide the band."""
    if std.any():
        low, high = values - SIGMAS * std, values + SIGMAS * std
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.35, linewidth=0)
        line.set_linewidth(0.8)
