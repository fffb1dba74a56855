"""Random numbers that depend on the seed and the step alone, so batching changes no decision."""

from typing import NamedTuple

import numpy as np


class Draws(NamedTuple):
    twin: np.ndarray
    gate: np.ndarray
    tie: np.ndarray


def draws_for(seed: int, first_step: int, count: int) -> Draws:
    """Uniform numbers in (0, 1). Each step is one block of the counter-based Philox generator.

    >>> bool(draws_for(7, 1, 5).tie[3] == draws_for(7, 4, 1).tie[0])
    True
    """
    bits = np.random.Philox(key=seed, counter=first_step).random_raw(4 * count).reshape(count, 4)
    bits >>= np.uint64(12)
    # Signed integers become floats twice as fast.
    uniform = np.add(bits.view(np.int64)[:, :3].T, 0.5, order="C")
    uniform *= 2.0**-52
    return Draws(*uniform)
