"""What is known of particular plugins, from their settings alone: asking could submit a job."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import pennylane as qml

_ONLY_SAMPLING = ("qiskit.basicsim", "qiskit.remote", "ionq.", "aqt.", "iqm.", "monarq.")
_ONE_AT_A_TIME = ("qiskit.remote", "aqt.")
_MONARQ_SHOTS = 1000
_IONQ_WIRES = 24  # it builds a table over all its wires, once the job has been paid for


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
    problem, unsplit = None, 0 if split else shots or 0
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
    elif unsplit > (most := most_shots(device) or math.inf):
        problem = f"a limit of {most:,} shots, under shots={shots:,}. Use Hardware(device)"
    elif unsplit * (qubits + 1) > (most := most_batch_shots(device) or math.inf):
        problem = f"a limit of {most:,} shots a batch, which a round passes. Use Hardware(device)"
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


def _is_noisy_state_vector(plugin: Any) -> bool:
    exact = plugin._is_state_backend or plugin.run_args.get("method") == "statevector"
    return exact and plugin.backend.options.get("noise_model") is not None


def _braket_properties(device: qml.devices.Device) -> Any:
    braket = short_name(device).startswith("braket.")
    return (
        getattr(getattr(plugin_of(device), "_device", None), "properties", None) if braket else None
    )
