"""Hands tapes to a device, within its limits and through passing faults, and counts them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml

from pl_qite.devices import plugins
from pl_qite.devices.cost import Cost
from pl_qite.devices.faults import wait_before_retry
from pl_qite.devices.hardware import Hardware
from pl_qite.devices.placement import best_line, pinned
from pl_qite.devices.seeds import fresh_seed

Tape: TypeAlias = qml.tape.QuantumScript


class Dispatcher:
    """The one place where circuits reach a device.

    Attributes:
        cost: all that was sent, whether or not a result came back.
        accounts: each is called with the new cost, before the device is.
    """

    def __init__(
        self,
        device: qml.devices.Device,
        hardware: Hardware | None,
        seed: int | None,
        *,
        direct: bool,
    ) -> None:
        self.device, self._hardware, self._seed = device, hardware, seed
        self.cost = Cost()
        self.accounts: list[Callable[[Cost], None]] = []
        self._config = device.setup_execution_config() if direct else None
        self._layout = best_line(device) if hardware else None

    def run(self, tapes: Sequence[Tape], cnots: int) -> Sequence[Any]:
        """A result for each tape. The deepest has so many CNOTs as plain gates."""
        if cnots > self.cost.cnots:
            self.cost = replace(self.cost, cnots=cnots)
        if not self._hardware:
            return self._send(tapes)
        shares = self._shares(tapes[0].shots.total_shots)
        parts = [
            [result for batch in self._batches(tapes, shots) for result in self._persist(batch)]
            for shots in shares
        ]
        if len(shares) == 1:
            return parts[0]
        if isinstance(tapes[0].measurements[0], qml.measurements.SampleMP):
            return [np.vstack(results) for results in zip(*parts, strict=True)]
        return list(np.average(np.array(parts, float), axis=0, weights=shares))

    def _shares(self, shots: int | None) -> list[Any]:
        """The shots of each repeat of a circuit, as even as they can be."""
        assert self._hardware
        if not shots:
            return [None]
        limits = self._hardware.max_shots, self._hardware.max_batch_shots
        count = math.ceil(
            shots / min(filter(None, (shots, *limits, plugins.most_shots(self.device))))
        )
        return [(shots + repeat) // count for repeat in range(count)]

    def _batches(self, tapes: Sequence[Tape], shots: int | None) -> Iterator[list[Tape]]:
        assert self._hardware
        size = len(tapes)
        limit = self._hardware.max_batch_shots or plugins.most_batch_shots(self.device)
        if plugins.runs_one_at_a_time(self.device):
            size = 1  # such a plugin drops the finished results of a batch when one circuit fails
        elif limit and shots:
            size = max(limit // shots, 1)
        for first in range(0, len(tapes), size):
            yield [tape.copy(shots=shots) for tape in tapes[first : first + size]]

    def _persist(self, batch: list[Tape]) -> list[Any]:
        """Send a batch. If it fails twice, its circuits go one by one, so that fewer are lost."""
        assert self._hardware
        results: list[Any] = []
        failures, alone = 0, False
        while len(results) < len(batch):
            try:
                results += self._send(batch[len(results) :][: 1 if alone else None])
                failures = 0
            except Exception as error:
                wait = wait_before_retry(error, failures)
                if wait is None or failures == self._hardware.retries:
                    raise
                failures += 1
                alone = alone or failures > 1
                time.sleep(wait)
        return results

    def _send(self, tapes: Sequence[Tape]) -> Sequence[Any]:
        if self._config:
            self._charge(tapes)
            return self.device.execute(tuple(tapes), self._config)
        with (
            fresh_seed(self.device, self.cost.circuits, self._seed),
            pinned(self.device, self._layout),
            plugins.plain_errors(self.device),
        ):
            counted = _Counted(self.device, self._charge)
            return qml.execute(tuple(tapes), counted, diff_method=None, cache=False)

    def _charge(self, tapes: Sequence[Tape]) -> None:
        shots, cnots = sum(tape.shots.total_shots or 0 for tape in tapes), self.cost.cnots
        if not self._config:
            counts = (sum("CNOT" in gate.name for gate in tape.operations) for tape in tapes)
            cnots = max([cnots, *counts])
        self.cost = Cost(self.cost.circuits + len(tapes), self.cost.shots + shots, cnots)
        for account in self.accounts:
            account(self.cost)


class _Counted:
    """A device that reports the tapes which reach it, after its transforms have multiplied them."""

    def __init__(
        self, device: qml.devices.Device, charge: Callable[[Sequence[Tape]], None]
    ) -> None:
        self._device, self._charge = device, charge

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._device)  # ``qml.execute`` asks what kind of device it has

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)

    def execute(self, tapes: Sequence[Tape], *arguments: Any, **options: Any) -> Any:
        self._charge(tapes)
        return self._device.execute(tapes, *arguments, **options)
