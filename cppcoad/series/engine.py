"""From the rows of series to decisions. The library, detection, replay, the backtest and the gate all judge here."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cppcoad.model.explain import Reason
from cppcoad.rows.times import NO_TIME, wall_clock
from cppcoad.series.calibration import Excess, raise_bars, score_views
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts, Places
from cppcoad.series.views import LEVEL_MEAN, NO_PATTERN, RESIDUAL, RESIDUAL_MEAN, Views, take_views
from cppcoad.stream.engine import Decisions

_PIECE_CELLS = 50_000
_MOST_REASONS = 3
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
            alarm=_alarms(scores, self.bars),
            calibrated=judged,
            covered=judged & ~self.late,
        )


def judge(model: SeriesModel, pasts: Pasts, rows: SeriesRows, with_bands: bool = False) -> Judgement:
    """Each row is judged by its entity's past, in the order given, and then joins it."""
    places, count = pasts.locate(rows), len(rows)
    shape = rows.numbers.shape
    bands = Bands(np.empty(shape), np.empty(shape), np.empty(shape, np.int8)) if with_bands else None
    result = Judgement(np.empty(count), np.empty(count), _late(pasts.last_times, places.tracks, rows.times), bands)
    clock = wall_clock(rows.times, model.spec.timezone)
    # One entity after another, so that its past stays in the processor's cache.
    order, size = np.argsort(places.entities, kind="stable"), max(1, _PIECE_CELLS // shape[1])
    for piece in (order[start : start + size] for start in range(0, count, size)):
        _judge_piece(
            model, pasts, rows.take(piece), Places(*(each[piece] for each in places)), clock[piece], piece, result
        )
    return result


def explain_rows(model: SeriesModel, rows: SeriesRows, judged: Judgement, positions: np.ndarray) -> list[list[Reason]]:
    """An alarm has its own reasons. For any other row they are the values that lie outside their usual band."""
    return [judged.reasons.get(row) or _outside_bands(model, rows, judged.bands, row) for row in positions.tolist()]


def _judge_piece(
    model: SeriesModel, pasts: Pasts, rows: SeriesRows, at: Places, clock: np.ndarray, piece: np.ndarray, out: Judgement
) -> None:
    series, entity, numbers = pasts.of_series, pasts.of_entity, np.ascontiguousarray(rows.numbers)
    views = take_views(series["trends"], series["days"], series["weeks"], at.tracks, clock, numbers)
    excess = score_views(
        series["pools"], series["fences"], series["shifts"], at.tracks, clock, views, at.sensors, model.spec.margin
    )
    out.scores[piece] = scores = np.fmax.reduce(excess.scores, axis=1)
    out.bars[piece] = bars = raise_bars(
        entity["peaks"], entity["bars"], at.entities, scores, at.sensors, numbers.shape[1]
    )
    if out.bands:
        follows = views.follows_pattern
        out.bands.low[piece] = np.where(follows, views.bands[..., 2], views.bands[..., 0])
        out.bands.high[piece] = np.where(follows, views.bands[..., 3], views.bands[..., 1])
        out.bands.patterns[piece] = views.patterns * follows
    for row in np.flatnonzero(_alarms(scores, bars)).tolist():
        ranked = np.argsort(-excess.scores[row], kind="stable")[:_MOST_REASONS].tolist()
        drivers = [j for j in ranked if j == ranked[0] or excess.scores[row, j] >= bars[row]]
        out.reasons[int(piece[row])] = [_alarm_reason(model, rows, views, excess, row, j) for j in drivers]


def _alarms(scores: np.ndarray, bars: np.ndarray) -> np.ndarray:
    return 1 / (1 + scores) <= 1 / (1 + bars)


def _late(last_times: np.ndarray, tracks: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Also moves `last_times` on."""
    order = np.argsort(tracks, kind="stable")
    tracks, times, late = tracks[order], times[order], np.empty(len(order), dtype=bool)
    before = np.where(np.diff(tracks, prepend=-1) != 0, last_times[tracks], np.roll(times, 1))
    late[order] = (times < before) | (times == NO_TIME)
    last = np.diff(tracks, append=-1) != 0
    last_times[tracks[last]] = times[last]
    return late


def _alarm_reason(model: SeriesModel, rows: SeriesRows, views: Views, excess: Excess, row: int, j: int) -> Reason:
    low, high, *by_pattern = views.bands[row, j].tolist()
    view, ordinary_level = excess.views[row, j], low <= rows.numbers[row, j] <= high
    if views.follows_pattern[row, j] or (view >= RESIDUAL and ordinary_level):
        (low, high), pattern = by_pattern, views.patterns[row, j]
    else:
        pattern = NO_PATTERN
    reason = _reason(model, rows, row, j, [low, high], pattern)
    if view in (LEVEL_MEAN, RESIDUAL_MEAN):
        reason["lasting"] = "high" if excess.is_high[row, j] else "low"
    return reason


def _outside_bands(model: SeriesModel, rows: SeriesRows, bands: Bands | None, row: int) -> list[Reason]:
    assert bands is not None
    values, low, high = rows.numbers[row], bands.low[row], bands.high[row]
    with np.errstate(all="ignore"):
        beyond = np.maximum(low - values, values - high) / (high - low)
    drivers = [j for j in np.argsort(-beyond, kind="stable")[:_MOST_REASONS].tolist() if beyond[j] > 0]
    return [_reason(model, rows, row, j, [float(low[j]), float(high[j])], bands.patterns[row, j]) for j in drivers]


def _reason(model: SeriesModel, rows: SeriesRows, row: int, j: int, usual: list[float], pattern: int) -> Reason:
    name = model.series_name(model.features.numeric[j], rows.metrics.names[rows.metrics.codes[row]])
    value = float(rows.numbers[row, j])
    # JSON has no infinity.
    shown = value if np.isfinite(value) else str(value)
    return {"feature": name, "value": shown, "usual": usual, "pattern": _PATTERNS[pattern]}
