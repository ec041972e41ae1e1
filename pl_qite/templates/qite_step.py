"""The step of ``TrotterQITE``."""

import itertools

import numpy as np
import pennylane as qml

from pl_qite.states.staircase import Block
from pl_qite.support.arrays import Array
from pl_qite.support.inputs import as_flag, as_real, refuse_traced
from pl_qite.support.types import Numbers, PennyLaneOperator, Wires
from pl_qite.synthesis.gates import PHASE, Gate, basis_change, inverse, operations, phase_gates
from pl_qite.synthesis.isometries import cnots_for, synthesize
from pl_qite.templates.base import Template, with_graph_rule
from pl_qite.templates.generators import Generator, as_generator, check_width


@with_graph_rule
class QITEStep(Template):
    r"""The unitary :math:`e^{-iA\Delta t}` that stands in for a step in imaginary time.

    Args:
        generator: A, as a PennyLane operator on ``wires`` or a Hermitian matrix.
        dt: Δt.
        wires: the domain, most significant bit first.
        trotterize: ``False`` decomposes exactly. ``True`` is the paper's first-order product
            :math:`\prod_I e^{-i a_I \sigma_I \Delta t}` over the Pauli words of A.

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
            check_width(len(labels))
            generator = as_generator(generator, labels)
        super().__init__(wires, generator=generator, dt=dt, trotterize=trotterize)

    def hamiltonian(self) -> qml.Hamiltonian:
        """The generator A, as a ``qml.Hamiltonian``."""
        with qml.QueuingManager.stop_recording():
            return self.hyperparameters["generator"].words().hamiltonian(self.wires, hermitian=True)

    @staticmethod
    def compute_matrix(generator: Generator, dt: float, trotterize: bool) -> Array:
        if not trotterize:
            return generator.unitary(dt)
        words = generator.words()
        product = np.eye(1 << words.qubits, dtype=complex)
        for place, coefficient in enumerate(words.coefficients.real):
            word = (words[np.array([place])] / coefficient).matrix()
            angle = coefficient * dt
            product = np.cos(angle) * product - 1j * np.sin(angle) * (word @ product)
        return product

    def blocks(self) -> list[Block]:
        return [(self.compute_matrix(**self.hyperparameters), tuple(range(len(self.wires))))]

    def gates(self) -> list[Gate]:
        if self.hyperparameters["trotterize"]:
            return [gate for rotation in self._rotations() for gate in _pauli_rotation(*rotation)]
        return synthesize(*self.blocks()[0])

    @property
    def cnots(self) -> int:
        if self.hyperparameters["trotterize"]:
            return sum(gate.name == "CNOT" for gate in self.gates())
        size = 1 << len(self.wires)
        return cnots_for(size, size, real=self.hyperparameters["generator"].real)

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
        words = self.hyperparameters["generator"].words()
        angles = 2 * self.hyperparameters["dt"] * words.coefficients.real
        return list(zip(words.words(), angles.tolist(), strict=True))


def _pauli_rotation(word: str, angle: float) -> list[Gate]:
    """e^(−i·angle·word/2): gather the word's parity on one wire and turn that."""
    places = [place for place, letter in enumerate(word) if letter != "I"]
    if not places:
        return [Gate(PHASE, (), -angle / 2)]
    gather = basis_change(word) + [Gate("CNOT", pair) for pair in itertools.pairwise(places)]
    return [*gather, Gate("RZ", (places[-1],), angle), *inverse(gather)]
