"""Running a model of series through a history in time order, as the stream would have."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Self

import numpy as np
import pandas as pd

from cppcoad.evaluation.figures import Criterion, SeriesMetrics
from cppcoad.rows.times import SECOND, is_date
from cppcoad.series.engine import judge
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.stream.engine import Decisions
from cppcoad.stream.incidents import IncidentTracker

_MOST_CELLS = 2_000_000
_LEARNING_SHARE = 1 / 3
_PLANTED, _MOST_RUNS = 30, 10
_PLANTED_ROWS = 5
_STANDARD_ERRORS = 2
SeriesRun = tuple[SeriesMetrics, np.ndarray]
"""The counts, and for each anomaly whether it was caught."""


@dataclass(frozen=True)
class SeriesBacktest:
    """Some entities' rows in time order. Each track's first third only builds its past, and is not counted."""

    frame: pd.DataFrame
    times: np.ndarray
    tracks: np.ndarray
    counted: np.ndarray
    is_anomaly: np.ndarray
    features: list[str]

    @classmethod
    def of(cls, frame: pd.DataFrame, times: np.ndarray, is_anomaly: np.ndarray, *models: SeriesModel) -> Self:
        """The models tell series apart alike."""
        features = sorted({name for model in models for name in model.features.numeric})
        rows = models[0].prepare(frame, times)
        sizes, most = np.bincount(rows.entities.codes), _MOST_CELLS // len(features)
        chosen = np.flatnonzero((sizes.cumsum() - sizes < most)[rows.entities.codes])[-2 * most :]
        tracks = rows.take(chosen).tracks()
        place = pd.Series(tracks).groupby(tracks).cumcount().to_numpy()
        counted = place >= _LEARNING_SHARE * np.bincount(tracks)[tracks]
        return cls(frame.iloc[chosen], rows.times[chosen], tracks, counted, is_anomaly[chosen], features)

    @property
    def planted(self) -> bool:
        return not (self.is_anomaly & self.counted).any()

    def with_planted(self, seed: int) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        """Copies in which a feature of each track is off by 4 to 10 times its noise for a while, and those rows."""
        rng, counted = np.random.default_rng(seed), np.flatnonzero(self.counted)
        numbers = self.frame[self.features].to_numpy(dtype=float)
        finite = pd.DataFrame(np.where(np.abs(numbers) < 1e30, numbers, np.nan))
        changes = finite.groupby(self.tracks).diff().groupby(self.tracks).std()
        spreads = (changes / np.sqrt(2)).fillna(0.0).replace(0.0, 1.0).to_numpy()
        rows_of = pd.Series(counted).groupby(self.tracks[counted]).indices
        for _ in range(min(_MOST_RUNS, ceil(_PLANTED / max(1, len(rows_of))))):
            changed, is_planted = numbers.copy(), np.zeros(len(numbers), dtype=bool)
            for track, positions in rows_of.items():
                rows = counted[positions[rng.integers(len(positions)) :][:_PLANTED_ROWS]]
                j = rng.integers(len(self.features))
                changed[rows, j] += rng.choice([-1, 1]) * rng.uniform(4, 10) * spreads[track, j]
                is_planted[rows] = True
            yield self.frame.assign(**dict(zip(self.features, changed.T, strict=True))), is_planted

    def run(self, model: SeriesModel, gap: int, limit: int, seed: int) -> SeriesRun:
        """`gap` is the seconds that end an incident, and `limit` the most entities."""
        rows, decided = self._decide(model, self.frame, limit)
        numbers = IncidentTracker().add(decided, rows.entities, rows.times, gap, lambda _: [])
        incidents = set(numbers[self.counted]) - set(numbers[~self.counted]) - {0}
        caught = self._caught(self.is_anomaly, decided)
        if self.planted:
            runs = self.with_planted(seed)
            caught = np.concatenate([self._caught(odd, self._decide(model, frame, limit)[1]) for frame, odd in runs])
        dates = self.times[self.counted & is_date(self.times)]
        metrics: SeriesMetrics = {
            "rows": int(self.counted.sum()),
            "days": float(np.ptp(dates)) / SECOND / 86_400 if len(dates) else None,
            "anomalies": len(caught),
            "caught": int(caught.sum()),
            "incidents": len(incidents),
            "false_incidents": len(incidents - set(numbers[self.is_anomaly])),
        }
        return metrics, caught

    def _decide(self, model: SeriesModel, frame: pd.DataFrame, limit: int) -> tuple[SeriesRows, Decisions]:
        rows, model = model.prepare(frame, self.times), replace(model, peers=None)  # They have seen these rows.
        return rows, judge(model, Pasts(model, limit), rows).decisions(1)

    def _caught(self, is_anomaly: np.ndarray, decided: Decisions) -> np.ndarray:
        """An anomaly is a run of such rows in a track, and is caught if any of them alarms."""
        order = np.argsort(self.tracks, kind="stable")
        odd = (is_anomaly & self.counted)[order]
        starts = odd & ~(np.roll(odd, 1) & (np.diff(self.tracks[order], prepend=-1) == 0))
        return np.bincount(starts.cumsum()[odd] - 1, decided.alarm[order][odd], starts.sum()) > 0


def no_worse_on_series(challenger: SeriesRun, champion: SeriesRun, power_margin: float) -> list[Criterion]:
    """From two runs of one backtest. Both met the same anomalies, so only those on which they differ are evidence."""
    (new, caught), (old, had_caught) = challenger, champion
    allowed = power_margin * len(caught) + _STANDARD_ERRORS * sqrt((caught != had_caught).sum())
    false = new["false_incidents"], old["false_incidents"]
    return [
        _within_noise("anomalies caught", new["caught"], old["caught"], 1, allowed),
        _within_noise("false incidents", *false, -1, _STANDARD_ERRORS * sqrt(sum(false))),
    ]


def _within_noise(name: str, challenger: int, champion: int, better: int, allowed: float) -> Criterion:
    detail = f"{challenger:,} against {champion:,}, in time order; up to {int(allowed):,} worse is noise"
    return {"name": name, "met": better * (challenger - champion) >= -allowed, "detail": detail}
