"""Correcting a run's metrics. MLflow cannot change or delete a point, but of those at one step the newest counts."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from tasks.models.mlflow.runs.tracker import Run


class Point(NamedTuple):
    name: str
    value: float
    step: int
    at: int
    """Milliseconds since 1970."""


@dataclass(frozen=True)
class LoggedPoints:
    """The newest point of each series at each step."""

    newest: dict[tuple[str, int], Point] = field(default_factory=dict)

    @classmethod
    def read(cls, run: Run, names: Iterable[str], after: int, last: int) -> "LoggedPoints":
        history = (metric for name in names for metric in run.client.get_metric_history(run.id, name))
        points = [
            Point(each.key, each.value, each.step, each.timestamp) for each in history if after < each.step <= last
        ]
        return cls({(point.name, point.step): point for point in sorted(points, key=lambda point: point.at)})

    def steps(self, name: str | None = None) -> set[int]:
        return {step for series, step in self.newest if name in (None, series)}

    def has(self, name: str, step: int) -> bool:
        return (name, step) in self.newest

    def corrections(self, points: Iterable[Point]) -> Iterator[Point]:
        """The points that are new, and those whose value has changed, dated after the ones that they replace."""
        now = int(time.time() * 1000)
        for point in points:
            if (old := self.newest.get((point.name, point.step))) is None:
                yield point
            elif not _same(old.value, point.value):
                yield point._replace(at=max(now, old.at + 1))


def _same(old: float, new: float) -> bool:
    """Sums that start at another step round differently."""
    return math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-7) or (math.isnan(old) and math.isnan(new))
