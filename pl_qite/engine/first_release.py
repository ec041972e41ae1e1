"""A problem as version 0.1.0 read it, so that the checkpoints it began can still be finished.

That version multiplied the matrices of a product's factors. It also took a callable for a constant
if it gave one number for the whole mesh, and the same number at five points on the diagonal.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from pl_qite.pde.callables import reduces_the_mesh
from pl_qite.pde.operators import GridOperator, matrix_product
from pl_qite.pde.products import Coefficient, Derivative
from pl_qite.pde.sampling import InTime
from pl_qite.pde.systems import SystemOperator
from pl_qite.problem.equation import Equation
from pl_qite.problem.problem import Problem, build_problem
from pl_qite.support.arrays import Array, as_vector, qubit_count
from pl_qite.support.types import FieldLike, Initial, Numbers

_PROBED = (0.0, 0.3, 0.5, 0.7, 1.0)  # shares of each axis


def as_first_released(
    problem: Problem, H: Equation, initial: Initial, source: FieldLike | None
) -> Problem | None:
    """The problem that 0.1.0 made of these arguments; ``None`` if it refused them."""
    if callable(H) or isinstance(H, SystemOperator):
        return None
    try:
        H = _operator(H) if isinstance(H, GridOperator) else H
    except ValueError:
        return None
    field = as_vector(problem.initial).reshape(problem.register.shape) + problem.layout.baseline
    if callable(initial) and reduces_the_mesh(initial, problem.layout.coordinates or ()):
        field = _flattened(field)
    wires = problem.register.wires[: qubit_count(field.size)]
    return build_problem(H, field, source, wires, problem.layout.baseline, _in_time)


def _operator(H: GridOperator) -> GridOperator:
    total = GridOperator.of(H.grid, {})
    for product, weight in (H.terms or {}).items():
        term = GridOperator.of(H.grid, {tuple(map(_factor, product[-1:])): weight})
        for factor in reversed(product[:-1]):
            term = matrix_product(GridOperator.of(H.grid, {(_factor(factor),): 1.0}), term, None)
        total += term
    return total


def _factor(factor: Coefficient | Derivative) -> Coefficient | Derivative:
    if isinstance(factor, Derivative):
        return factor._replace(kappa=factor.kappa and _coefficient(factor.kappa))
    return _coefficient(factor)


def _coefficient(given: Coefficient) -> Coefficient:
    return Coefficient.of(_flattened(given.values)) if given.reduced_the_mesh else given


def _in_time(
    function: Callable[..., Numbers], coordinates: Sequence[Array], name: str
) -> Callable[[float], Array]:
    sampler, shape = InTime(function, coordinates, name), [len(axis) for axis in coordinates]

    def field(time: float) -> Array:
        values = sampler(time)
        if reduces_the_mesh(functools.partial(function, time), coordinates):
            return _flattened(values.reshape(shape)).ravel()
        return values

    return field


def _flattened(field: Array) -> Array:
    probed = {field[tuple(int(at * (size - 1)) for size in field.shape)] for at in _PROBED}
    return np.full(field.shape, probed.pop()) if len(probed) == 1 else field
