"""What a run asked of its device."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """The price of a run, the same on a simulator as on hardware.

    Attributes:
        circuits: the number of circuits executed.
        shots: the number of shots over all circuits; zero without shots.
        cnots: the CNOTs in the deepest circuit, as plain gates and before any routing.
    """

    circuits: int = 0
    shots: int = 0
    cnots: int = 0
