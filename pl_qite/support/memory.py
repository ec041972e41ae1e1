"""Running out of memory, with the remedy named."""

import contextlib
import math
import os
from collections.abc import Iterator

_REMEDY = "Use fewer qubits on the longest axis: each one less halves the memory."


class TooLarge(MemoryError, ValueError):
    """A problem does not fit in this process's memory."""


def require(size: float, what: str) -> None:
    """Refuse at once what is sure to need more bytes than the process can have."""
    if size > (most := _most_bytes()):
        raise TooLarge(
            f"{what} needs about {size / 1e9:.1f} GB of memory, and this process can have "
            f"{most / 1e9:.1f} GB. {_REMEDY}"
        )


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    """Say what a failed allocation was for."""
    try:
        yield
    except TooLarge:
        raise
    except MemoryError as error:
        raise TooLarge(f"{what} does not fit in memory. {_REMEDY}") from error


def _most_bytes() -> float:
    bounds = [math.inf]
    with contextlib.suppress(ImportError, OSError, ValueError):  # not every system tells
        import resource

        bounds.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(bound for bound in bounds if bound > 0)
