"""A rough guess of how large each field gets, from which a run chooses its units.

The equation is projected onto a few dozen fixed shapes. The guess only weighs the parts of the
register against each other, so no result depends on it but through rounding and noise.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.ndimage

from pl_qite.problem.problem import Problem
from pl_qite.problem.source import survey_times
from pl_qite.support.arrays import Array, as_vector, length, outer_product, unit

_MOST_SHAPES, _FEWEST_SHAPES, _MOST_VALUES = 40, 8, 2**24
_DEGREE = 3  # of the polynomials along each axis
_INDEPENDENT = 1e-6  # the share of a shape that has to be new
_FIRST_STEP = 1e-3  # over ‖H‖
_HUGE = 1e100
_SURVEYED_TIMES = 6  # at which a varying H is frozen
_RELAXATIONS = 3.0  # of the slowest mode, which stand for a run with no end


class Peaks(NamedTuple):
    """The greatest length of each field over a run."""

    from_initial: Array
    from_source: Array
    responses: Array  # row i, column j: of field i, from a smooth shape of length one in field j


def peaks(problem: Problem, times: Array | None) -> Peaks:
    """The guess for a run to the last of ``times``, or for one with no end."""
    horizon = 0.0 if times is None else float(times[-1])
    moments = np.array([0.0, horizon]) if times is None else times
    frozen = [problem]
    if problem.varying:
        later = np.arange(1, _SURVEYED_TIMES) * (math.sqrt(5) - 1) / 2 % 1 * (horizon or 1.0)
        frozen += map(problem.at, later.tolist())
    start = np.array(problem.layout.parts(as_vector(problem.initial)))
    sources = [source for each in frozen for source in _strongest_sources(each, moments)]
    basis = _basis(frozen, [start, *sources])
    matrices = [_projected(each, basis) for each in frozen]
    matrices += [np.mean(matrices, axis=0)] if problem.varying else []

    count = len(start)
    smooth = basis.conj() @ unit(np.add(*itertools.islice(_smooth_shapes(problem), 2)))
    starts = np.column_stack([(start @ basis.conj().T).ravel(), *np.kron(np.eye(count), smooth)])
    feeds = np.reshape([source @ basis.conj().T for source in sources], (-1, len(starts))).T
    sizes = np.max([_greatest(H, starts, feeds, count, horizon) for H in matrices], axis=0)
    from_source = sizes[:, count + 1 :].max(axis=1, initial=0)
    return Peaks(sizes[:, 0], from_source, sizes[:, 1 : count + 1])


def _strongest_sources(problem: Problem, times: Array) -> list[Array]:
    """The source, as a row for each field, at the times when one of its fields is strongest."""
    if not problem.source:
        return []
    moments = survey_times(times) if problem.source.varying else [0.0]
    split = problem.layout.parts
    sizes = [list(map(length, split(problem.source.at(moment)))) for moment in moments]
    strongest = np.unique(np.argmax(sizes, axis=0))
    return [np.array(split(problem.source.at(moments[place]))) for place in strongest]


def _basis(frozen: Sequence[Problem], data: Sequence[Array]) -> Array:
    """Orthonormal rows that all fields share, so that none depends on a field's units."""
    given = [row for fields in data for row in fields if row.any()]
    images = (image for each in frozen[:2] for row in given for image in _images(each, row))
    samples = data[0].shape[1]
    most = min(_MOST_SHAPES + len(given), max(_FEWEST_SHAPES, _MOST_VALUES // samples))
    basis = np.empty((0, samples))
    for shape in itertools.chain(given, _smooth_shapes(frozen[0]), images):
        new = unit(shape) if shape.any() else shape
        for _ in range(2):  # the second pass removes the rounding of the first
            new = new - (basis.conj() @ new) @ basis
        if length(new) > _INDEPENDENT:
            basis = np.vstack([basis, unit(new)])
        if len(basis) == most:
            break
    return basis


def _smooth_shapes(problem: Problem) -> Iterator[Array]:
    """Low polynomials, and the same times an arch that vanishes at the walls."""
    embedding, first_axis = problem.register.embedding, int(problem.layout.scales is not None)
    shape = embedding.box[first_axis:]
    inside = np.ones(shape, bool) if embedding.inside is None else embedding.inside
    lines = np.meshgrid(
        *(np.linspace(-1, 1, n + 2)[1:-1] for n in shape), indexing="ij", sparse=True
    )
    if embedding.inside is None:
        arch = math.prod(np.cos(np.pi / 2 * line) for line in lines)
    else:
        depth = scipy.ndimage.distance_transform_edt(np.pad(inside, 1))
        arch = np.sin(np.pi / 2 * depth / depth.max())[(slice(1, -1),) * len(shape)]
    powers = (line**degree for degree in range(1, _DEGREE + 1) for line in lines)
    yield np.broadcast_to(arch, shape)[inside]
    for polynomial in powers:
        yield np.broadcast_to(arch * polynomial, shape)[inside]
        yield np.broadcast_to(polynomial, shape)[inside]
    yield np.ones(inside.sum())


def _images(problem: Problem, shape: Array) -> Iterator[Array]:
    """What each block of H makes of a shape, column by column."""
    for field in range(len(problem.layout.field_names)):
        flat = np.zeros(problem.operator.size, shape.dtype)
        flat[field * shape.size : (field + 1) * shape.size] = shape
        yield from problem.layout.parts(problem.operator.apply(flat))


def _projected(problem: Problem, basis: Array) -> Array:
    """H on the basis. Weighing samples by their volumes keeps diffusion from growing there."""
    weighed = basis.conj() * outer_product(problem.layout.weights or [np.ones(1)])
    duals = np.linalg.solve(weighed @ basis.T, weighed)
    count = len(problem.layout.field_names)
    entries = np.array([[duals @ image for image in _images(problem, shape)] for shape in basis])
    blocks = entries.reshape(len(basis), count, count, len(basis))
    return blocks.transpose(2, 3, 1, 0).reshape(count * len(basis), -1)


def _greatest(H: Array, starts: Array, feeds: Array, fields: int, horizon: float) -> Array:
    """The peak of each field (row), from each start and then each constant source (column).

    The time doubles from one look to the next. Holding e^(−Ht) − 1 keeps the digits of its small
    entries, whatever the fields' units.
    """
    horizon = horizon or _slowest_time(H)
    doublings = max(4, math.ceil(math.log2(abs(H).sum(axis=1).max() * horizon / _FIRST_STEP + 1)))
    step = -H * (horizon / 2**doublings)
    change, gain = step + step @ step / 2, (feeds + step @ feeds / 2) * (horizon / 2**doublings)
    looks = [np.hstack([starts, 0 * feeds])]
    for done in range(doublings):
        earlier_change, earlier_gain = change, gain
        change, gain = 2 * change + change @ change, 2 * gain + change @ gain
        if not abs(change).max() < _HUGE:
            break
        looks.append(np.hstack([starts + change @ starts, gain]))
        if done < doublings - 1:  # half as far again, so that no swing is missed by much
            fed = np.hstack([0 * starts, earlier_gain])
            looks.append(looks[-1] + earlier_change @ looks[-1] + fed)
    by_field = abs(np.reshape(looks, (len(looks), fields, -1, looks[0].shape[1])))
    return np.hypot.reduce(by_field, axis=2).max(axis=0)


def _slowest_time(H: Array) -> float:
    rates = abs(scipy.linalg.eigvals(H))
    moving = rates[rates > _INDEPENDENT**2 * rates.max()]
    return _RELAXATIONS / moving.min() if moving.size else 1.0
