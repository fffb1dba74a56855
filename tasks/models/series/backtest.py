"""Running a model of series through a history in time order, as the stream would have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.rows.times import SECOND
from cppcoad.series.engine import judge
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.stream.engine import Decisions
from cppcoad.stream.incidents import IncidentTracker
from tasks.base.inputs import incident_gap
from tasks.ledger.records.models import SeriesMetrics
from tasks.ledger.wording.times import is_date
from tasks.models.history.reading import History

_MOST_CELLS = 2_000_000
_LEARNING_SHARE = 1 / 3
_PLANTED, _MOST_RUNS = 30, 10
_PLANTED_ROWS = 5


@dataclass(frozen=True)
class SeriesTrial:
    """Some entities' rows in time order. Each track's first third only builds its past, and is not counted."""

    frame: pd.DataFrame
    times: np.ndarray
    tracks: np.ndarray
    counted: np.ndarray
    is_anomaly: np.ndarray
    features: list[str]

    @classmethod
    def of(cls, history: History, models: Sequence[SeriesModel]) -> "SeriesTrial":
        """The models tell series apart alike."""
        frame, features = history.table.frame, sorted({name for model in models for name in model.features.numeric})
        rows = models[0].prepare(frame, history.table.microseconds)
        sizes, most = np.bincount(rows.entities.codes), _MOST_CELLS // len(features)
        chosen = np.flatnonzero((sizes.cumsum() - sizes < most)[rows.entities.codes])[-2 * most :]
        tracks = rows.take(chosen).tracks()
        place = pd.Series(tracks).groupby(tracks).cumcount().to_numpy()
        counted = place >= _LEARNING_SHARE * np.bincount(tracks)[tracks]
        return cls(frame.iloc[chosen], rows.times[chosen], tracks, counted, history.is_anomaly[chosen], features)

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


def backtest_series(settings: Settings, model: SeriesModel, trial: SeriesTrial) -> tuple[SeriesMetrics, np.ndarray]:
    """The counts, and for each anomaly whether it was caught."""
    rows, decided = _decide(settings, model, trial, trial.frame)
    numbers = IncidentTracker().add(decided, rows.entities, rows.times, incident_gap(settings, model), lambda _: [])
    incidents = set(numbers[trial.counted]) - set(numbers[~trial.counted]) - {0}
    caught = _caught(trial, trial.is_anomaly, decided)
    if trial.planted:
        runs = trial.with_planted(settings.seed)
        caught = np.concatenate([_caught(trial, odd, _decide(settings, model, trial, frame)[1]) for frame, odd in runs])
    dates = trial.times[trial.counted & is_date(trial.times)]
    metrics: SeriesMetrics = {
        "rows": int(trial.counted.sum()),
        "days": float(np.ptp(dates)) / SECOND / 86_400 if len(dates) else None,
        "anomalies": len(caught),
        "caught": int(caught.sum()),
        "incidents": len(incidents),
        "false_incidents": len(incidents - set(numbers[trial.is_anomaly])),
    }
    return metrics, caught


def _decide(
    settings: Settings, model: SeriesModel, trial: SeriesTrial, frame: pd.DataFrame
) -> tuple[SeriesRows, Decisions]:
    rows = model.prepare(frame, trial.times)
    return rows, judge(model, Pasts(model, settings.series.max_entities), rows).decisions(1)


def _caught(trial: SeriesTrial, is_anomaly: np.ndarray, decided: Decisions) -> np.ndarray:
    """An anomaly is a run of such rows in a track, and is caught if any of them alarms."""
    order = np.argsort(trial.tracks, kind="stable")
    odd = (is_anomaly & trial.counted)[order]
    starts = odd & ~(np.roll(odd, 1) & (np.diff(trial.tracks[order], prepend=-1) == 0))
    return np.bincount(starts.cumsum()[odd] - 1, decided.alarm[order][odd], starts.sum()) > 0
