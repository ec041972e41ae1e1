"""Pictures of fields and comparisons. matplotlib is imported only when one is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pl_qite.arrays import EPSILON, Array
from pl_qite.errors import missing_extra
from pl_qite.inputs import as_array, as_choice, as_count, as_path, as_positive, as_real

_CURVES, _PANELS = 6, 4


@dataclass(frozen=True, eq=False)
class View:
    """A real field on one or two axes, with what is needed to label it."""

    times: Array
    values: Array
    std: Array
    coordinates: list[Array]
    names: list[str]
    quantity: str
    caption: str  # where the field was cut

    @classmethod
    def of(
        cls,
        times: Array,
        values: Array,
        std: Array,
        coordinates: tuple[Array, ...] | None,
        cut: Any,
    ) -> "View":
        if not len(times):
            raise ValueError("This solution has no saved time to draw.")
        axes = list(coordinates or [np.arange(values.shape[1])])
        names = ["xyz"[n] if len(axes) <= 3 else f"x{n + 1}" for n in range(len(axes))]
        names = names if coordinates else ["basis state"]
        places = _cut_places(axes, cut)
        index = (slice(None), *(places.get(axis, slice(None)) for axis in range(len(axes))))
        caption = ", ".join(f"{names[axis]} = {axes[axis][at]:.3g}" for axis, at in places.items())
        kept = [axis for axis in range(len(axes)) if axis not in places]
        shown, quantity = values[index], "f"
        if np.iscomplexobj(values):
            shown, quantity = np.abs(shown), "|f|"
        axes, names = [axes[axis] for axis in kept], [names[axis] for axis in kept]
        return cls(times, shown, std[index], axes, names, quantity, caption)

    @property
    def proportion(self) -> float | None:
        """A plate's height over its width; ``None`` if it is too thin to draw to scale."""
        width, height = (float(np.ptp(points)) for points in self.coordinates)
        return height / width if 1 / 3 < height / width < 3 else None

    def title(self, place: int) -> str:
        return ", ".join(filter(None, [f"t = {self.times[place]:.4g}", self.caption]))

    def nearest(self, times: Any, count: int) -> list[int]:
        """The places of the saved times to show: by default ``count``, closer together early on."""
        last = len(self.times) - 1
        if times is None:
            spread = np.ceil(last * np.linspace(0, 1, count) ** 2 - 1e-9) if count > 1 else [last]
            return list(range(last + 1)) if 1 < count > last else sorted({int(p) for p in spread})
        wanted = as_array(times, "times").ravel()
        return [int(np.abs(self.times - time).argmin()) for time in wanted]

    def colours(self, places: Any) -> dict[str, Any]:
        """One colour scale for these times; a diverging one, centred on zero, for signed data."""
        low, high = self.values[places].min(), self.values[places].max()
        blur = max(1e-3 * max(high, -low), 4 * self.std[places].max())
        if low < -blur and high > blur:
            return {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)}
        return {"cmap": "viridis", "vmin": low, "vmax": high}


def _cut_places(axes: list[Array], cut: Any) -> dict[int, int]:
    """The sample at which each hidden axis is cut, so that one or two are left."""
    if cut is not None and not isinstance(cut, Mapping):
        raise TypeError(
            f"cut must be a dict {{axis: coordinate}}, such as {{0: 0.5}}; got {cut!r}."
        )
    places, cut = {}, cut or {}
    for axis, position in cut.items():
        if as_count(axis, "An axis in cut", least=0) >= len(axes) or len(cut) >= len(axes):
            raise ValueError(
                f"cut={cut} must name some, but not all, of axes 0 to {len(axes) - 1}."
            )
        places[int(axis)] = int(
            np.abs(axes[axis] - as_real(position, "A cut's coordinate")).argmin()
        )
    for axis in reversed(range(len(axes))):
        if len(axes) - len(places) > 2:
            places.setdefault(axis, len(axes[axis]) // 2)
    return dict(sorted(places.items()))


def plot_field(view: View, ax: Any, times: Any, kind: str | None) -> Any:
    """A rod as curves or as a space-time map, or a plate as panels."""
    if len(view.coordinates) == 2:
        as_choice(kind or "panels", "kind for a plate", ["panels"])
        return _panels(view, ax, times)
    kind = as_choice(kind or "curves", "kind", ["curves", "map"])
    ax = _pyplot().subplots(figsize=(6, 3.8), layout="constrained")[1] if ax is None else ax
    if kind == "map":
        mesh = ax.pcolormesh(
            view.coordinates[0],
            view.times,
            view.values,
            rasterized=True,
            **view.colours(slice(None)),
        )
        ax.figure.colorbar(mesh, ax=ax, label=view.quantity)
        ax.set(xlabel=view.names[0], ylabel="t", title=view.caption)
        if len(view.times) > 1:
            ax.set_ylim(view.times[0], view.times[-1])
        return ax
    places = view.nearest(times, _CURVES)
    shades = _pyplot().get_cmap("viridis")(np.linspace(0, 0.85, len(places)))
    for place, shade in zip(places, shades, strict=True):
        _curve(ax, view, place, color=shade, label=f"t = {view.times[place]:.4g}")
    ax.set(xlabel=view.names[0], ylabel=view.quantity, title=view.caption)
    ax.legend(fontsize="small")
    return ax


def _curve(ax: Any, view: View, place: int, **style: Any) -> None:
    x, values, std = view.coordinates[0], view.values[place], view.std[place]
    (line,) = ax.plot(x, values, marker="." if len(x) <= 16 else None, **style)
    if std.any():
        ax.fill_between(
            x, values - std, values + std, color=line.get_color(), alpha=0.3, linewidth=0
        )


def _panels(view: View, ax: Any, times: Any) -> Any:
    places = view.nearest(times, _PANELS if ax is None else np.size(ax))
    if ax is None:
        size = (2.7 * len(places) + 1.3, 2.7 * min(view.proportion or 1, 1.5) + 0.9)
        ax = _pyplot().subplots(1, len(places), figsize=size, sharey=True, layout="compressed")[1]
    panels = list(np.ravel(ax))
    if len(panels) < len(places):
        raise ValueError(f"{len(places)} times need as many Axes, got {len(panels)}. Give more.")
    colours = view.colours(places)
    for panel, place in zip(panels, places, strict=False):
        mesh = _image(panel, view, place, colours)
        panel.set_ylabel(view.names[1] if panel in np.atleast_2d(ax)[:, 0] else "")
    panels[0].figure.colorbar(mesh, ax=panels, label=view.quantity, pad=0.02)
    return panels[0]


def _image(ax: Any, view: View, place: int, colours: dict[str, Any]) -> Any:
    mesh = ax.pcolormesh(*view.coordinates, view.values[place].T, rasterized=True, **colours)
    aspect = "equal" if view.proportion else "auto"
    ax.set(xlabel=view.names[0], ylabel=view.names[1], title=view.title(place), aspect=aspect)
    return mesh


def animate(view: View, path: Any, fps: float) -> Any:
    """One frame for each saved time, on fixed scales."""
    pyplot, fps = _pyplot(), as_positive(fps, "fps")
    from matplotlib.animation import FuncAnimation

    figure, ax = pyplot.subplots(figsize=(5.2, 3.9), layout="compressed")
    colours = view.colours(slice(None))
    low, high = (view.values - view.std).min(), (view.values + view.std).max()
    margin = 0.05 * ((high - low) or 1.0)

    def draw(place: int) -> Any:
        ax.clear()
        if len(view.coordinates) == 2:
            return _image(ax, view, place, colours)
        _curve(ax, view, place)
        ax.set(xlabel=view.names[0], ylabel=view.quantity, title=view.title(place))
        return ax.set_ylim(low - margin, high + margin)

    first = draw(0)
    if len(view.coordinates) == 2:
        figure.colorbar(first, ax=ax, label=view.quantity)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the frame would jitter as its title changes

    class Animation(FuncAnimation):
        def _repr_html_(self) -> str:
            pyplot.close(figure)  # or a notebook would show a still copy as well
            return self.to_jshtml()

        def __del__(self) -> None:
            """Skip matplotlib's warning about unplayed animations; the figure holds this one."""

        def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
            gif = str(filename).lower().endswith(".gif")
            super().save(filename, writer or ("pillow" if gif else None), *args, **options)

    animation = Animation(figure, draw, frames=len(view.times), interval=1000 / fps)
    figure.animation = animation  # so that it plays under plt.show() even if it is not kept
    if path is not None:
        animation.save(as_path(path, "path"))
    return animation


def plot_comparison(
    times: Array, fidelity: Array, norm_ratio: Array, mse: Array, ax: Any, label: str | None
) -> Any:
    """The three measures, each on its own ``Axes``, or together as errors on one."""
    if ax is None:
        ax = _pyplot().subplots(1, 3, figsize=(10.5, 3.1), layout="constrained")[1]
    panels, infidelity = list(np.ravel(ax)), np.maximum(1 - fidelity, EPSILON)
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


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise missing_extra("matplotlib", "plot") from error
    return pyplot
