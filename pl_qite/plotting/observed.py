"""Observables against time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from pl_qite.plotting.canvas import Panels, as_rows, pyplot
from pl_qite.plotting.noise import add_band
from pl_qite.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKED = 30  # saved times


def plot_observed(
    times: Array, values: Mapping[str, Array], stds: Mapping[str, Array], ax: Panels | None
) -> Axes:
    """Each with a band of two sigmas: on an ``Axes`` of its own, or all on the one given."""
    if ax is None:
        size = (1.0 + 3.6 * len(values), 3.2)
        ax = pyplot().subplots(1, len(values), figsize=size, layout="constrained")[1]
    panels = list(as_rows(ax).flat)
    if 1 < len(panels) < len(values):
        raise ValueError(f"{len(values)} observables need one Axes or as many, got {len(panels)}.")
    for place, name in enumerate(values):
        panel = panels[place % len(panels)]
        for label, curve, std in _curves(name, values[name], stds[name]):
            marker = "." if len(times) <= _MOST_MARKED else None
            (line,) = panel.plot(times, curve, marker=marker, label=label)
            add_band(panel, line, times, curve, std)
        several = len(panel.lines) > 1
        panel.set(xlabel="t", ylabel="" if several else name)
        if several:
            panel.legend(frameon=False)
    return panels[0]


def _curves(name: str, values: Array, stds: Array) -> list[tuple[str, Array, Array]]:
    """One for each field of a system, and for each part of a complex number."""
    if values.ndim > 1:
        fields = enumerate(zip(values.T, stds.T, strict=True))
        return [curve for field, pair in fields for curve in _curves(f"{name}[{field}]", *pair)]
    if np.iscomplexobj(values):
        return [(f"Re {name}", values.real, stds), (f"Im {name}", values.imag, stds)]
    return [(name, values, stds)]
