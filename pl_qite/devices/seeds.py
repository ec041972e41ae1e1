"""Seeds that make a run repeatable, but never repeat its noise from one batch to the next."""

import numpy as np


def derived_seed(seed: int, batch: int) -> int:
    return int(np.random.default_rng([seed, batch]).integers(1 << 31))
