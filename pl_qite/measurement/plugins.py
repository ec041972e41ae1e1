"""What is known of particular plugins. It is all read from their settings, because asking a device
can submit a job."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import pennylane as qml

_ONLY_SAMPLING = ("qiskit.basicsim", "qiskit.remote", "ionq.", "aqt.", "iqm.", "monarq.")
_ONE_AT_A_TIME = ("qiskit.remote", "aqt.")
_MONARQ_SHOTS = 1000
_IONQ_WIRES = 24  # it builds a table over all its wires, once the job has been paid for
_GATES_PER_PAIR = 4  # about how often a short circuit uses each pair of wires
_READOUT_WEIGHT = 0.3  # beside a gate's error, since calibration removes most of a readout's
_LINES_KEPT = 200


def unwrapped(device: qml.devices.Device) -> qml.devices.Device:
    """The device inside any transforms."""
    # Not getattr: a legacy facade would pass the question on to its plugin.
    while hasattr(type(device), "original_device"):
        device = device.original_device
    return device


def plugin_of(device: qml.devices.Device) -> Any:
    device = unwrapped(device)
    return getattr(device, "target_device", device)


def short_name(device: qml.devices.Device) -> str:
    plugin = plugin_of(device)
    if any(kind.__name__ == "QiskitDevice" for kind in type(plugin).__mro__):
        return "qiskit.remote"
    return getattr(plugin, "short_name", plugin.name)


def only_samples(device: qml.devices.Device) -> bool:
    name = short_name(device)
    if name == "qiskit.aer":
        return not plugin_of(device)._is_state_backend
    return name.startswith(_ONLY_SAMPLING)


def runs_one_at_a_time(device: qml.devices.Device) -> bool:
    plugin = plugin_of(device)
    if short_name(device).startswith("braket."):
        batching = getattr(plugin, "_parallel", False)
        return not (batching or getattr(plugin, "_max_program_set_executables", None))
    return short_name(device).startswith(_ONE_AT_A_TIME)


def most_shots(device: qml.devices.Device) -> int | None:
    """The provider's limit on the shots of one circuit, where it is known."""
    if short_name(device).startswith("monarq."):
        return _MONARQ_SHOTS
    service = getattr(_braket_properties(device), "service", None)
    return service.shotsRange[1] if service and short_name(device) == "braket.aws.qubit" else None


def most_batch_shots(device: qml.devices.Device) -> int | None:
    """Its limit on the shots of one batch, where it is known."""
    if not getattr(plugin_of(device), "_max_program_set_executables", None):
        return None
    return _braket_properties(device).action["braket.ir.openqasm.program_set"].maximumTotalShots


def check_settings(
    device: qml.devices.Device, qubits: int, shots: int | None, *, split: bool
) -> None:
    """Refuse what would give wrong results, or fail after it had been paid for."""
    plugin, name = plugin_of(device), short_name(device)
    problem = None
    most: float
    if name.startswith("ionq.") and getattr(plugin, "sharpen", None):
        problem = "sharpen=True, which distorts the probabilities. Leave it out"
    elif name.startswith("ionq.") and len(device.wires) > _IONQ_WIRES:
        problem = (
            f"wires={len(device.wires)}, and builds a table over them all. Open it with "
            f"wires={qubits}, which may be at most {_IONQ_WIRES}"
        )
    elif name == "qiskit.remote" and "resilience_level" in getattr(plugin, "_kwargs", {}):
        problem = "resilience_level, which its sampler rejects. Use Hardware(device) instead"
    elif name == "qiskit.aer" and _is_noisy_state_vector(plugin):
        problem = (
            "a noise model under method='statevector', which makes each circuit one random "
            "trajectory. Use method='density_matrix', or leave it out"
        )
    elif shots and not split and shots > (most := most_shots(device) or shots):
        problem = f"a limit of {most:,} shots, under shots={shots:,}. Use Hardware(device)"
    elif (
        shots
        and not split
        and shots * (qubits + 1) > (most := most_batch_shots(device) or math.inf)
    ):
        problem = (
            f"a limit of {most:,} shots in a batch, which a round passes. Use Hardware(device)"
        )
    if problem:
        raise ValueError(f"{name} has {problem}.")


@contextlib.contextmanager
def plain_errors(device: qml.devices.Device) -> Iterator[None]:
    """Say what a plugin's more obscure errors mean."""
    try:
        yield
    except AttributeError as error:
        if short_name(device).startswith("braket.") and "NoneType" in str(error):
            raise RuntimeError("The Braket task gave no result; see its console") from error
        raise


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


def _is_noisy_state_vector(plugin: Any) -> bool:
    exact = plugin._is_state_backend or plugin.run_args.get("method") == "statevector"
    return exact and plugin.backend.options.get("noise_model") is not None


def _error(target: Any, gate: str, qubits: tuple[int, ...]) -> float:
    return getattr(target[gate].get(qubits), "error", None) or 0.0


def _braket_properties(device: qml.devices.Device) -> Any:
    braket = short_name(device).startswith("braket.")
    return (
        getattr(getattr(plugin_of(device), "_device", None), "properties", None) if braket else None
    )
