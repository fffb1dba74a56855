"""From the rows of series to decisions. The library, detection, replay, the backtest and the gate all judge here."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Literal

import numpy as np

from cppcoad.reasons import Reason
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.stream.engine import Decisions

MOST_REASONS = 3
_PATTERNS: tuple[Literal["none", "day", "week"], ...] = ("none", "day", "week")


@dataclass(frozen=True)
class Bands:
    """For each row and feature: what was usual when the row came, and by which pattern."""

    low: np.ndarray
    high: np.ndarray
    patterns: np.ndarray


@dataclass(frozen=True)
class Judgement:
    scores: np.ndarray
    """NaN where no series of the row could be judged."""
    bars: np.ndarray
    late: np.ndarray
    """Rows without a time, or with an earlier one than the row before them in their track."""
    bands: Bands | None
    reasons: dict[int, list[Reason]] = field(default_factory=dict)
    """Those of every alarm, by its position."""

    def decisions(self, first_step: int) -> Decisions:
        """`z` is no p-value here. It only keeps the rule that a row alarms if z is at most its threshold."""
        count, judged, scores = len(self.scores), ~np.isnan(self.scores), np.nan_to_num(self.scores)
        return Decisions(
            step=np.arange(first_step, first_step + count),
            score=scores,
            q=np.full(count, np.nan),
            queried=np.zeros(count, dtype=bool),
            rows_used=np.zeros(count, dtype=np.int64),
            pool_start=np.full(count, -1),
            p=np.full(count, np.nan),
            z=1 / (1 + scores),
            threshold=1 / (1 + self.bars),
            alarm=reaches_bar(scores, self.bars),
            calibrated=judged,
            covered=judged & ~self.late,
        )


def judge(model: SeriesModel, pasts: Pasts, rows: SeriesRows, with_bands: bool = False) -> Judgement:
    """Each row is judged by its entity's past, by the model's algorithm, and then joins that past."""
    return import_module(model.algorithm.module).judge(model, pasts, rows, with_bands)


def explain_rows(model: SeriesModel, rows: SeriesRows, judged: Judgement, positions: np.ndarray) -> list[list[Reason]]:
    """An alarm has its own reasons. For any other row they are the values that lie outside their usual band."""
    return [judged.reasons.get(row) or _outside_bands(model, rows, judged.bands, row) for row in positions.tolist()]


def reaches_bar(scores: np.ndarray, bars: np.ndarray) -> np.ndarray:
    return 1 / (1 + scores) <= 1 / (1 + bars)


def _outside_bands(model: SeriesModel, rows: SeriesRows, bands: Bands | None, row: int) -> list[Reason]:
    assert bands is not None
    values, low, high = rows.numbers[row], bands.low[row], bands.high[row]
    with np.errstate(all="ignore"):
        beyond = np.maximum(low - values, values - high) / (high - low)
    drivers = [j for j in np.argsort(-beyond, kind="stable")[:MOST_REASONS].tolist() if beyond[j] > 0]
    return [as_reason(model, rows, row, j, [float(low[j]), float(high[j])], bands.patterns[row, j]) for j in drivers]


def as_reason(model: SeriesModel, rows: SeriesRows, row: int, j: int, usual: list[float], pattern: int) -> Reason:
    name = model.series_name(model.features.numeric[j], rows.metrics.names[rows.metrics.codes[row]])
    value = float(rows.numbers[row, j])
    # JSON has no infinity.
    shown = value if np.isfinite(value) else str(value)
    return {"feature": name, "value": shown, "usual": usual, "pattern": _PATTERNS[pattern]}
