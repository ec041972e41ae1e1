"""matplotlib, which is an extra, and the ``Axes`` that callers pass."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from pl_qite.errors import missing_extra
from pl_qite.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels: TypeAlias = Union["Axes", Sequence["Axes"], Array]  # whatever ``plt.subplots`` returns


def pyplot() -> ModuleType:
    """``matplotlib.pyplot``, or an error that names the extra."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise missing_extra("matplotlib", "plot") from error
    return pyplot


def as_rows(ax: Panels) -> Array:
    """The ``Axes`` as a table."""
    return np.atleast_2d(np.asarray(ax, dtype=object))
