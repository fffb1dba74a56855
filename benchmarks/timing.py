"""Wall-clock times."""

import time
from collections.abc import Callable
from statistics import median


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(rounds: int, *sides: Callable[[], object]) -> list[float]:
    """The median time of each side. They take turns, so that a busy spell slows them alike."""
    times = [[seconds(side) for side in sides] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]
