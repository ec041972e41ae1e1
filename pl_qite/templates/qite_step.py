"""The step of ``TrotterQITE`` and ``PoolQITE``."""

from __future__ import annotations

import pennylane as qml

from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_flag, as_real, refuse_traced
from pl_qite.support.pauli import PauliSum, ones_in
from pl_qite.support.types import Numbers, PennyLaneOperator, Wires
from pl_qite.synthesis.gates import Gate, operations, phase_gates
from pl_qite.synthesis.isometries import cnots_for, synthesize
from pl_qite.templates.base import Template, with_graph_rule
from pl_qite.templates.generators import Generator, as_generator, check_width
from pl_qite.templates.rotations import product_blocks, product_matrix, rotation_gates


@with_graph_rule
class QITEStep(Template):
    r"""The unitary :math:`e^{-iA\Delta t}` that stands in for a step in imaginary time.

    Args:
        generator: A, as a PennyLane operator on ``wires`` or a Hermitian matrix.
        dt: Δt.
        wires: the domain, most significant bit first.
        trotterize: ``False`` decomposes exactly. ``True`` is the paper's first-order product
            :math:`\prod_I e^{-i a_I \sigma_I \Delta t}` over the Pauli words of A. It needs
            no matrix, so it may span more than 12 wires.

    Raises:
        ValueError: if the generator is not Hermitian or does not fit the wires.
        TypeError: if autograd, JAX or Torch is tracing ``dt`` or the generator. Neither is
            trainable; ``qml.evolve(step.hamiltonian(), dt)`` is.

    >>> step = pq.QITEStep(0.5 * qml.X(0) @ qml.Y(1), 0.1, wires=[0, 1])
    >>> step.hamiltonian()
    0.5 * (X(0) @ Y(1))
    """

    def __init__(
        self,
        generator: PennyLaneOperator | Numbers | Generator,
        dt: float,
        wires: Wires,
        *,
        trotterize: bool = False,
    ) -> None:
        refuse_traced(dt, "dt")
        if not isinstance(generator, Generator):
            labels = list(qml.wires.Wires(wires))
            dt, trotterize = as_real(dt, "dt"), as_flag(trotterize, "trotterize")
            if not trotterize:
                check_width(len(labels))
            generator = as_generator(generator, labels)
        super().__init__(wires, generator=generator, dt=dt, trotterize=trotterize)

    def hamiltonian(self) -> qml.Hamiltonian:
        """The generator A, as a ``qml.Hamiltonian``."""
        with qml.QueuingManager.stop_recording():
            return self.words().hamiltonian(self.wires, hermitian=True)

    @staticmethod
    def compute_matrix(generator: Generator, dt: float, trotterize: bool) -> Array:
        if not trotterize:
            return generator.unitary(dt)
        return product_matrix(generator.significant_words(dt), dt)

    def words(self) -> PauliSum:
        """The Pauli words of A, on the template's own wires."""
        return self.hyperparameters["generator"].significant_words(self.hyperparameters["dt"])

    @property
    def real(self) -> bool:
        """Whether the step is a real rotation."""
        if self.hyperparameters["trotterize"]:
            return bool((self.words().y_counts % 2).all())
        return self.hyperparameters["generator"].real

    def blocks(self) -> list[Block]:
        if self.hyperparameters["trotterize"]:
            return product_blocks(self.words(), self.hyperparameters["dt"])
        return [(self.compute_matrix(**self.hyperparameters), tuple(range(len(self.wires))))]

    def gates(self) -> list[Gate]:
        if self.hyperparameters["trotterize"]:
            return [gate for rotation in self._rotations() for gate in rotation_gates(*rotation)]
        return synthesize(*self.blocks()[0])

    @property
    def cnots(self) -> int:
        if self.hyperparameters["trotterize"]:
            return 2 * int((ones_in(self.words().supports).clip(1) - 1).sum())
        size = 1 << len(self.wires)
        return cnots_for(size, size, real=self.real)

    def operations(self) -> list[qml.operation.Operator]:
        if not self.hyperparameters["trotterize"]:
            return super().operations()
        queued = []
        for word, angle in self._rotations():
            if word.strip("I"):
                queued.append(qml.PauliRot(angle, word, self.wires))
            else:
                queued += operations(phase_gates(-angle / 2), self.wires)
        return queued

    def _rotations(self) -> list[tuple[str, float]]:
        words = self.words()
        angles = 2 * self.hyperparameters["dt"] * words.coefficients.real
        return list(zip(words.words(), angles.tolist(), strict=True))
