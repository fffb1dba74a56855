"""From rows to their scores, bars and reasons, by version 1."""

import numpy as np

from cppcoad.reasons import Reason
from cppcoad.rows.times import NO_TIME, wall_clock
from cppcoad.series.engine import MOST_REASONS, Bands, Judgement, as_reason, reaches_bar
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts, Places
from cppcoad.series.v1.calibration import Excess, raise_bars, score_views
from cppcoad.series.v1.views import LEVEL_MEAN, NO_PATTERN, RESIDUAL, RESIDUAL_MEAN, Views, take_views

_PIECE_CELLS = 50_000


def judge(model: SeriesModel, pasts: Pasts, rows: SeriesRows, with_bands: bool) -> Judgement:
    """Rows are judged in the order given, whatever their times."""
    places, count = pasts.locate(rows), len(rows)
    shape = rows.numbers.shape
    bands = Bands(np.empty(shape), np.empty(shape), np.empty(shape, np.int8)) if with_bands else None
    late = _late(pasts.of_track["last_times"], places.tracks, rows.times)
    result = Judgement(np.empty(count), np.empty(count), late, bands)
    clock = wall_clock(rows.times, model.spec.timezone)
    # One entity after another, so that its past stays in the processor's cache.
    order, size = np.argsort(places.entities, kind="stable"), max(1, _PIECE_CELLS // shape[1])
    for piece in (order[start : start + size] for start in range(0, count, size)):
        _judge_piece(
            model, pasts, rows.take(piece), Places(*(each[piece] for each in places)), clock[piece], piece, result
        )
    return result


def _judge_piece(
    model: SeriesModel, pasts: Pasts, rows: SeriesRows, at: Places, clock: np.ndarray, piece: np.ndarray, out: Judgement
) -> None:
    c, entity, numbers = model.algorithm.constants, pasts.of_entity, np.ascontiguousarray(rows.numbers)
    views = take_views(c, pasts.of_series, at.tracks, clock, numbers)
    excess = score_views(c, pasts.of_series, at.tracks, clock, views, at.sensors, model.spec.margin)
    out.scores[piece] = scores = np.fmax.reduce(excess.scores, axis=1)
    out.bars[piece] = bars = raise_bars(
        c, entity["peaks"], entity["bars"], at.entities, scores, at.sensors, numbers.shape[1]
    )
    if out.bands:
        follows = views.follows_pattern
        out.bands.low[piece] = np.where(follows, views.bands[..., 2], views.bands[..., 0])
        out.bands.high[piece] = np.where(follows, views.bands[..., 3], views.bands[..., 1])
        out.bands.patterns[piece] = views.patterns * follows
    for row in np.flatnonzero(reaches_bar(scores, bars)).tolist():
        ranked = np.argsort(-excess.scores[row], kind="stable")[:MOST_REASONS].tolist()
        drivers = [j for j in ranked if j == ranked[0] or excess.scores[row, j] >= bars[row]]
        out.reasons[int(piece[row])] = [_alarm_reason(model, rows, views, excess, row, j) for j in drivers]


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
    reason = as_reason(model, rows, row, j, [low, high], pattern)
    if view in (LEVEL_MEAN, RESIDUAL_MEAN):
        reason["lasting"] = "high" if excess.is_high[row, j] else "low"
    return reason
