"""A template as a row of numbers and some arrays, and back."""

from collections.abc import Iterator, Sequence

from pl_qite.states.short_circuit import stairs_from
from pl_qite.states.staircase import Staircase
from pl_qite.support.arrays import Array
from pl_qite.support.frozen_arrays import FrozenArrays
from pl_qite.support.pauli import PauliSum
from pl_qite.templates.ansatz import AnsatzCircuit
from pl_qite.templates.base import Template
from pl_qite.templates.block_sequence import BlockSequence
from pl_qite.templates.generators import FittedGenerator, WordGenerator
from pl_qite.templates.qite_step import QITEStep
from pl_qite.templates.staircase_step import StaircaseStep

_STAIRCASE_STEP, _FITTED_STEP, _FITTED_PRODUCT, _WORD_PRODUCT = range(4)
_WORD_TABLE, _BLOCKS, _ANSATZ = range(4, 7)


def parts_of(template: Template) -> tuple[int, float, Sequence[Array]]:
    """A template's kind, its domain or Δt, and its arrays."""
    settings = template.hyperparameters
    if isinstance(template, StaircaseStep):
        return _STAIRCASE_STEP, settings["domain"] or 0, settings["after"].arrays
    if isinstance(template, AnsatzCircuit):
        return _ANSATZ, 0, settings["arrays"].arrays
    if isinstance(generator := settings.get("generator"), FittedGenerator):
        kind = _FITTED_PRODUCT if settings["trotterize"] else _FITTED_STEP
        return kind, settings["dt"], generator.arrays
    if isinstance(template, QITEStep) and settings["trotterize"]:
        words = template.words()
        return _WORD_TABLE, settings["dt"], [words.table().real]
    return _BLOCKS, 0, BlockSequence.of(template.blocks(), template.wires).arrays


def template_from(row: list[float], blocks: Iterator[Array], before: Staircase | None) -> Template:
    """The template of a row, which takes its arrays from ``blocks``."""
    kind, setting, count, *places = row
    arrays, wires = [next(blocks) for _ in range(int(count))], [int(p) for p in places if p >= 0]
    if kind == _STAIRCASE_STEP:
        if before is None:
            raise ValueError("a staircase step follows no staircase")
        return StaircaseStep(before, stairs_from(*arrays), wires, domain=int(setting) or None)
    if kind == _ANSATZ:
        return AnsatzCircuit(FrozenArrays(*arrays), wires)
    if kind == _BLOCKS:
        return BlockSequence(FrozenArrays(*arrays), wires)
    if kind == _WORD_TABLE:
        words = PauliSum.from_table(arrays[0])
        return QITEStep(WordGenerator.of(words), setting, wires, trotterize=True)
    if kind == _WORD_PRODUCT:  # as files before version 3 have it
        x, z, coefficients = arrays[0]
        words = PauliSum(len(wires), x.astype(int), z.astype(int), coefficients)
        return QITEStep(WordGenerator.of(words), setting, wires, trotterize=True)
    return QITEStep(FittedGenerator(*arrays), setting, wires, trotterize=kind == _FITTED_PRODUCT)
