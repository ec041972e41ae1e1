"""A field at a few of its saved times."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from pl_qite.plotting.canvas import Panels, as_rows, pyplot
from pl_qite.plotting.view import ColourScale, View
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_choice
from pl_qite.support.types import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

Kind = Literal["curves", "map", "panels"]

_CURVES, _PANELS = 6, 4  # how many times are shown by default


def plot_field(view: View, ax: Panels | None, times: Times | None, kind: Kind | None) -> Axes:
    """A rod as curves or as a space-time map, or a plate as panels."""
    if len(view.coordinates) == 2:
        as_choice(kind or "panels", "kind for a plate", ["panels"])
        return _panels(view, ax, times)
    chosen = as_choice(kind or "curves", "kind", ["curves", "map"])
    if ax is None:
        ax = pyplot().subplots(figsize=(6, 3.8), layout="constrained")[1]
    panel = as_rows(ax)[0, 0]
    return _map(panel, view) if chosen == "map" else _curves(panel, view, times)


def draw_curve(ax: Axes, view: View, place: int, colour: Array | None = None) -> None:
    """A rod at one saved time, with a band of one sigma."""
    x, values, std = view.coordinates[0], view.values[place], view.std[place]
    marker, label = "." if len(x) <= 16 else None, f"t = {view.times[place]:.4g}"
    (line,) = ax.plot(x, values, marker=marker, color=colour, label=label)
    if std.any():
        ax.fill_between(
            x, values - std, values + std, color=line.get_color(), alpha=0.3, linewidth=0
        )


def draw_image(ax: Axes, view: View, place: int, colours: ColourScale) -> QuadMesh:
    """A plate at one saved time."""
    mesh = ax.pcolormesh(*view.coordinates, view.values[place].T, rasterized=True, **colours)
    aspect = "equal" if view.proportion else "auto"
    ax.set(xlabel=view.names[0], ylabel=view.names[1], title=view.title(place), aspect=aspect)
    return mesh


def _curves(ax: Axes, view: View, times: Times | None) -> Axes:
    places = view.nearest(times, _CURVES)
    shades = pyplot().get_cmap("viridis")(np.linspace(0, 0.85, len(places)))
    for place, shade in zip(places, shades, strict=True):
        draw_curve(ax, view, place, shade)
    ax.set(xlabel=view.names[0], ylabel=view.quantity, title=view.caption)
    ax.legend(fontsize="small")
    return ax


def _map(ax: Axes, view: View) -> Axes:
    colours = view.colours(slice(None))
    mesh = ax.pcolormesh(view.coordinates[0], view.times, view.values, rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=view.quantity)
    ax.set(xlabel=view.names[0], ylabel="t", title=view.caption)
    if len(view.times) > 1:
        ax.set_ylim(view.times[0], view.times[-1])
    return ax


def _panels(view: View, ax: Panels | None, times: Times | None) -> Axes:
    places = view.nearest(times, _PANELS if ax is None else as_rows(ax).size)
    if ax is None:
        size = (2.7 * len(places) + 1.3, 2.7 * min(view.proportion or 1, 1.5) + 0.9)
        ax = pyplot().subplots(1, len(places), figsize=size, sharey=True, layout="compressed")[1]
    panels, leftmost = list(as_rows(ax).flat), as_rows(ax)[:, 0]
    if len(panels) < len(places):
        raise ValueError(f"{len(places)} times need as many Axes, got {len(panels)}. Give more.")
    colours = view.colours(places)
    for panel, place in zip(panels, places, strict=False):
        mesh = draw_image(panel, view, place, colours)
        panel.set_ylabel(view.names[1] if panel in leftmost else "")
    panels[0].figure.colorbar(mesh, ax=panels, label=view.quantity, pad=0.02)
    return panels[0]
