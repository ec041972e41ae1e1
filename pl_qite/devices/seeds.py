"""Seeds that make a run repeatable, but never repeat its noise from one batch to the next."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pennylane as qml

from pl_qite.devices.plugins import plugin_of, short_name

_SEED_OPTIONS = {
    **dict.fromkeys(["lightning.qubit", "lightning.gpu", "lightning.kokkos"], "seed"),
    **dict.fromkeys(["default.qubit", "default.mixed", "reference.qubit"], "seed"),
    **dict.fromkeys(["qiskit.aer", "qiskit.basicsim"], "seed_simulator"),
}
_SEEDED_BY_NUMPY = ("cirq.simulator", "cirq.mixedsimulator", "qulacs.")


@contextlib.contextmanager
def fresh_seed(device: qml.devices.Device, batch: int, run_seed: int | None) -> Iterator[None]:
    """Give a seeded simulator another seed for one batch.

    Left alone, Qiskit repeats the same noise on every call. Plugins that take no seed draw from
    NumPy's global state, which is put back afterwards.
    """
    plugin = plugin_of(device)
    options = getattr(plugin, "_kwargs", {})
    backend = getattr(plugin, "backend", None) if short_name(device).startswith("qiskit") else None
    holders = [getattr(plugin, "run_args", {}), options, options.get("simulator", {})]
    holders.append(getattr(backend, "options", {}))
    seeds = [(holder, holder["seed_simulator"]) for holder in holders if _is_seeded(holder)]
    borrowed, noise_seed = None, getattr(plugin, "noise_seed", None)
    try:
        if noise_seed is not None:  # IonQ's, which it would repeat on every job
            plugin.noise_seed = derived_seed(noise_seed, batch) or 1
        if run_seed is not None and short_name(device).startswith(_SEEDED_BY_NUMPY):
            borrowed = np.random.get_state()
            np.random.seed(derived_seed(run_seed, batch))
        for holder, seed in seeds:
            holder["seed_simulator"] = derived_seed(seed, batch)
        yield
    finally:
        if noise_seed is not None:
            plugin.noise_seed = noise_seed
        if borrowed is not None:
            np.random.set_state(borrowed)
        for holder, seed in seeds:
            holder["seed_simulator"] = seed


def derived_seed(seed: int, batch: int) -> int:
    return int(np.random.default_rng([seed, batch]).integers(1 << 31))


def seeding(name: str, seed: int | None) -> dict[str, Any]:
    """The option by which a device takes a seed, if it has one."""
    if seed is None or name.startswith(_SEEDED_BY_NUMPY):
        return {}
    if name in _SEED_OPTIONS:
        return {_SEED_OPTIONS[name]: seed}
    raise ValueError(f"seed={seed} cannot make {name} repeat its samples. Leave seed=None.")


def _is_seeded(holder: Any) -> bool:
    return hasattr(holder, "get") and holder.get("seed_simulator") is not None
