"""A version of the arithmetic of series. A released one never changes, since replay must repeat its decisions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class SeriesAlgorithm:
    version: int
    """What models, pasts and decisions record."""
    module: str
    """Where its `judge` is. That needs the compiler, so it is imported only when rows are judged."""
    constants: Any
    warm_up: int
    """The rows that a series needs before its own past can judge it."""
    of_entity: Mapping[str, Any]
    of_track: Mapping[str, Any]
    of_series: Mapping[str, Any]
    """The layout of a past: the record types that it has once, for each track, and for each series."""
    sorts_batches: bool = False
    follows_faults: bool = False
    """Then it says when a fault is over, and a roster tells which entities have fallen silent."""
