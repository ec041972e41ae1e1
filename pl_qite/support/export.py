"""Labelled arrays and tables, for the libraries that are extras."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from pl_qite.errors import missing_extra
from pl_qite.support.arrays import Array


def to_xarray(labels: dict[str, Array], values: Array, std: Array) -> Any:
    variables = {"values": (list(labels), values), "std": (list(labels), std)}
    return _imported("xarray").Dataset(variables, coords=labels).copy(deep=True)


def to_dataframe(labels: dict[str, Array], values: Array, std: Array) -> Any:
    mesh = np.meshgrid(*labels.values(), indexing="ij", copy=False)
    columns = dict(zip([*labels, "values", "std"], [*mesh, values, std], strict=True))
    return _imported("pandas").DataFrame({name: column.ravel() for name, column in columns.items()})


def _imported(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise missing_extra(package, package) from error
