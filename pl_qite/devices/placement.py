"""Which of an IBM processor's qubits a run uses."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pennylane as qml

from pl_qite.devices.plugins import plugin_of, short_name

_GATES_PER_PAIR = 4  # about how often a short circuit uses each pair of wires
_READOUT_WEIGHT = 0.3  # beside a gate's error, since calibration removes most of a readout's
_LINES_KEPT = 200


def best_line(device: qml.devices.Device) -> list[int] | None:
    """The chain of coupled qubits with the least error, for an IBM processor with no layout set.

    Left alone, Qiskit places each circuit anew, and a calibration would be of other qubits.
    """
    plugin = plugin_of(device)
    if short_name(device) != "qiskit.remote" or "initial_layout" in plugin._transpile_args:
        return None
    target = plugin.compile_backend.target
    links: dict[tuple[int, int], float] = {}
    for gate in {"cx", "cz", "ecr"} & set(target.operation_names):
        for pair in filter(None, target[gate]):
            links[pair] = links[pair[::-1]] = _GATES_PER_PAIR * _error(target, gate, pair)
    readout = {a: _READOUT_WEIGHT * _error(target, "measure", (a,)) for a, _ in links}
    lines = [(error, [qubit]) for qubit, error in readout.items()]
    for _ in range(len(device.wires) - 1):
        longer = (
            (error + link + readout[b], [*line, b])
            for error, line in lines
            for (a, b), link in links.items()
            if a == line[-1] and b not in line
        )
        lines = sorted(longer)[:_LINES_KEPT]
    return min(lines)[1] if lines else None


@contextlib.contextmanager
def pinned(device: qml.devices.Device, layout: list[int] | None) -> Iterator[None]:
    """Run on these qubits, and leave the device's own settings as they were."""
    settings = plugin_of(device)._transpile_args if layout else {}
    settings["initial_layout"] = layout
    try:
        yield
    finally:
        del settings["initial_layout"]


def _error(target: Any, gate: str, qubits: tuple[int, ...]) -> float:
    return getattr(target[gate].get(qubits), "error", None) or 0.0
