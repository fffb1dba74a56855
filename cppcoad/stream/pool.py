"""Real calibration scores: where they are kept, and which of them a step gets.

Every row of a pool has a position, in order of arrival. The key POOLED stands for all contexts.
"""

import inspect
import sys
from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.tables import as_frame
from cppcoad.scoring.guard import wrap_user_errors

PoolScores = tuple[np.ndarray, np.ndarray]
"""Rising positions, and the score at each."""
_NO_SCORES: PoolScores = (np.empty(0, dtype=np.int64), np.empty(0))
_READ_AHEAD = 2048
_LEAST_ORDER = 32
"""Rows left over from an order serve later steps, and a call to a source has a cost of its own."""


class CalibrationSource(Protocol):
    """A function that supplies verified-nominal rows on demand. Pass one as `Detector(source=...)`.

    It is called only when a step needs real rows that the calibration pool lacks.
    """

    def __call__(self, context: str | None, count: int) -> pd.DataFrame:
        """Supply new calibration rows.

        If the function has a parameter `start`, it is also told how many rows of the context the pool has had so far,
        including those from the history.

        Args:
            context: The context's name, or `None` for rows of all contexts, mixed as they are in the stream.
            count: How many rows are wanted.

        Returns:
            Up to `count` rows with the history's features. It may give fewer, or none.
        """


def ask_source(source: Callable[..., pd.DataFrame], context: str | None, count: int, start: int) -> pd.DataFrame:
    with wrap_user_errors("The calibration source"):
        place = {"start": start} if "start" in inspect.signature(source).parameters else {}
        rows = source(context, count, **place)
    if rows is None:
        return pd.DataFrame()
    if not isinstance(rows, pd.DataFrame):
        raise InputError(f"The calibration source gave a {type(rows).__name__}. It must give a DataFrame.")
    return as_frame(rows)


class CalibrationStore(Protocol):
    """The storage under a pool."""

    def serves(self, key: str) -> bool:
        """Whether this context has ever had calibration rows, or has a source of them."""

    def newest(self, key: str, count: int) -> PoolScores:
        """The last `count` rows, after any that a source has ready were taken in."""

    def starting_at(self, key: str, position: int, count: int) -> PoolScores: ...

    def request_rows(self, key: str, count: int) -> bool:
        """Ask the source, if there is one, for `count` rows. False if nothing came."""


class Pool:
    """Hands out a window of the newest scores (`reuse`), or scores that no step has had (`fresh`)."""

    def __init__(self, store: CalibrationStore, cursors: dict[str, int] | None = None) -> None:
        self.store = store
        self.cursors = dict(cursors or {})
        self._ahead: dict[str, PoolScores] = {}

    def window(self, key: str, size: int) -> tuple[int, np.ndarray]:
        """The position at which the window starts, and its sorted scores."""
        positions, scores = self.store.newest(key, size)
        return int(positions[0]) if len(positions) else -1, np.sort(scores)

    def peek(self, key: str, count: int) -> np.ndarray:
        """The next `count` unused scores, or fewer if the pool is dry. They stay unused until `spend`."""
        positions, scores = self._ahead.get(key, _NO_SCORES)
        while len(scores) < count:
            start = int(positions[-1]) + 1 if len(positions) else first_unused(self.cursors, key)
            more = self.store.starting_at(key, start, max(count, _READ_AHEAD))
            if not len(more[0]) and not self.store.request_rows(key, max(count - len(scores), _LEAST_ORDER)):
                break
            positions, scores = np.concatenate([positions, more[0]]), np.concatenate([scores, more[1]])
        self._ahead[key] = positions, scores
        return scores[:count]

    def spend(self, key: str, count: int) -> int:
        """Use up `count` scores that were peeked at; returns the position of the first."""
        positions, scores = self._ahead[key]
        self._ahead[key] = positions[count:], scores[count:]
        self.cursors[key] = int(positions[count - 1]) + 1
        return int(positions[0])

    def unused(self, key: str, most: int) -> int:
        return len(self.store.starting_at(key, first_unused(self.cursors, key), most)[0])


def first_unused(cursors: dict[str, int], key: str) -> int:
    """Pooled and per-context methods read the same rows, so each starts past where the other got."""
    if key == POOLED:
        return max(cursors.values(), default=0)
    return max(cursors.get(key, 0), cursors.get(POOLED, 0))


class MemoryStore:
    """Scores in memory. `supply(key, count, received)` gives more for the `supplied` contexts.

    It is asked to fill a window only up to `most_supplied` rows.
    """

    def __init__(
        self,
        supply: Callable[[str, int, int], np.ndarray] | None = None,
        supplied: frozenset[str] = frozenset(),
        most_supplied: int = sys.maxsize,
    ) -> None:
        self.pools: dict[str, PoolScores] = {}
        self.received: dict[str, int] = {}
        self.supply, self.supplied, self.most_supplied = supply, supplied, most_supplied

    @classmethod
    def holding(cls, scores: dict[str, np.ndarray]) -> "MemoryStore":
        store = cls()
        for key, values in scores.items():
            store.add(key, values)
        return store

    def add(self, key: str, scores: np.ndarray) -> None:
        if len(scores):
            positions, kept = self.pools.get(key, _NO_SCORES)
            first = self.received.get(key, 0)
            self.received[key] = first + len(scores)
            added = np.arange(first, first + len(scores))
            self.pools[key] = np.concatenate([positions, added]), np.concatenate([kept, scores])

    def forget(self, key: str, before: int) -> None:
        positions, scores = self.pools.get(key, _NO_SCORES)
        start = positions.searchsorted(before)
        self.pools[key] = positions[start:], scores[start:]

    def serves(self, key: str) -> bool:
        return key in self.received or key in self.supplied

    def newest(self, key: str, count: int) -> PoolScores:
        # A window that filled by one call a batch would make decisions depend on the batches.
        while (lacking := min(count, self.most_supplied) - self.received.get(key, 0)) > 0:
            if not self.request_rows(key, lacking):
                break
        positions, scores = self.pools.get(key, _NO_SCORES)
        return positions[-count:], scores[-count:]

    def starting_at(self, key: str, position: int, count: int) -> PoolScores:
        positions, scores = self.pools.get(key, _NO_SCORES)
        start = positions.searchsorted(position)
        return positions[start : start + count], scores[start : start + count]

    def request_rows(self, key: str, count: int) -> bool:
        scores = self.supply(key, count, self.received.get(key, 0)) if self.supply else np.empty(0)
        self.add(key, scores)
        return len(scores) > 0
