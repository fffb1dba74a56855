"""Four views of each value, from the rows before it: its level, its distance from the pattern, and a mean of each.

The record types here are stored in ledgers and saved detectors: a change to them is a change of format.
"""

from typing import Any, NamedTuple

import numpy as np

from cppcoad.rows.times import NO_TIME
from cppcoad.series.compiled import compiled

LEVEL, LEVEL_MEAN, RESIDUAL, RESIDUAL_MEAN = range(4)
NO_PATTERN, DAILY, WEEKLY = range(3)

_DAY = 86_400_000_000
_DAY_SLOTS, _WEEK_SLOTS = 48, 168
_DAY_RATE, _WEEK_RATE = 0.25, 0.4
_LEVEL_SPAN, _RESIDUAL_SPAN = 32, 8
_SLOW_ROWS, _ERROR_ROWS = 256, 500
_LEAST_ERRORS, _TRIFLE = 24, 0.01
_OFFSET_ROWS = 96
"""Slots are relative to an offset that follows this many rows, so that a shift does not outdate them all."""
_MOST_STEP = 0.6
"""A slot learns from at most this share of the usual error at a time, so an incident leaves no echo in it."""
_MOST_REACH, _REACH_DECAY = 8.0, 1 - 1 / 2000
_BAND = 2.5
"""Mean absolute errors to either side, which hold 95% of normal noise."""
_PATTERN_GAIN, _WEEKLY_GAIN = 0.8, 0.5
_HUGE = 1e30

_CYCLE = [("visit", "<i8"), *((name, "<f8") for name in ("total", "rows", "error", "errors", "offset"))]
_SUMMARIES = ("rows", "mean", "slow_mean", "slow_error", "reach", "least", "most", "residual_mean", "is_weekly")
TREND = np.dtype([("start", "<i8"), *((name, "<f8") for name in _SUMMARIES)])
DAY = np.dtype([*_CYCLE, ("slots", "<f8", _DAY_SLOTS)])
WEEK = np.dtype([*_CYCLE, ("slots", "<f8", _WEEK_SLOTS)])


class Views(NamedTuple):
    """Each has a row for each row given, and a column for each feature. What is not known yet is NaN."""

    values: np.ndarray
    """The four views."""
    bands: np.ndarray
    """The usual low and high at any hour, and then by the pattern."""
    patterns: np.ndarray
    """Which pattern the residual is taken from."""
    follows_pattern: np.ndarray
    """Whether that pattern predicts it clearly better than a plain mean."""
    turns_weekly: np.ndarray
    """Set once: where the weekly pattern has proved far better than the daily one, and from then on stays."""
    spans: np.ndarray
    """The width of all that the series has ever been."""


def take_views(
    trends: np.ndarray, days: np.ndarray, weeks: np.ndarray, tracks: np.ndarray, clock: np.ndarray, numbers: np.ndarray
) -> Views:
    """Row i continues the series in row `tracks[i]` of the first three arrays, which it changes.

    `clock` is the local time in microseconds.
    """
    shape = numbers.shape
    values, bands = np.full((*shape, 4), np.nan), np.full((*shape, 4), np.nan)
    views = Views(
        values, bands, np.zeros(shape, np.int8), np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape)
    )
    _take_views(trends, days, weeks, tracks, clock, numbers, tuple(views))
    return views


@compiled
def _take_views(trends: Any, days: Any, weeks: Any, tracks: Any, clock: Any, numbers: Any, out: Any) -> None:
    views, bands, patterns, follows, turns_weekly, spans = out
    for row in range(len(tracks)):
        track, time = tracks[row], clock[row]
        day_visit, week_visit = time // (_DAY // _DAY_SLOTS), time // (7 * _DAY // _WEEK_SLOTS)
        for j in range(numbers.shape[1]):
            if np.isnan(numbers[row, j]):
                continue
            trend, day, week = trends[track, j], days[track, j], weeks[track, j]
            value = min(max(numbers[row, j], -_HUGE), _HUGE)
            if not trend.rows or trend.start == NO_TIME:
                trend.start = time
            if not trend.rows:
                trend.mean = trend.slow_mean = trend.least = trend.most = value
                day.slots[:], week.slots[:] = np.nan, np.nan
            else:
                bands[row, j, 0], bands[row, j, 1] = _band(trend, trend.slow_mean, trend.slow_error)
            slow_error, tamed = trend.slow_error, _tamed(trend, value)
            views[row, j, LEVEL], views[row, j, LEVEL_MEAN] = value, _follow(trend, tamed)
            if time != NO_TIME:
                age = abs(float(time) - trend.start) / _DAY
                if not trend.is_weekly and _is_far_better(week, day.error, trend.most - trend.least):
                    trend.is_weekly = turns_weekly[row, j] = True
                day_error, week_error = day.error, week.error
                by_day = _predict(day, day_visit, _DAY_SLOTS, tamed, _DAY_RATE, age)
                by_week = _predict(week, week_visit, _WEEK_SLOTS, tamed, _WEEK_RATE, age / 7)
                weekly = trend.is_weekly > 0 and not np.isnan(by_week)
                expected, error = (by_week, week_error) if weekly else (by_day, day_error)
                if not np.isnan(expected):
                    trend.residual_mean += (tamed - expected - trend.residual_mean) * (2 / (_RESIDUAL_SPAN + 1))
                    views[row, j, RESIDUAL], views[row, j, RESIDUAL_MEAN] = value - expected, trend.residual_mean
                    bands[row, j, 2], bands[row, j, 3] = _band(trend, expected, error)
                    patterns[row, j] = WEEKLY if weekly else DAILY
                    follows[row, j] = day.errors > _LEAST_ERRORS and error < _PATTERN_GAIN * slow_error
            trend.least, trend.most = min(trend.least, tamed), max(trend.most, tamed)
            spans[row, j] = trend.most - trend.least


@compiled
def _is_far_better(week: Any, day_error: float, span: float) -> bool:
    """A young weekly pattern repeats any spike that it has seen, so it must earn its place."""
    return week.errors >= 2 * _LEAST_ERRORS and week.error < _WEEKLY_GAIN * day_error and day_error > _TRIFLE * span


@compiled
def _band(trend: Any, centre: float, error: float) -> tuple[float, float]:
    """Within what the series has ever been, so that no count is said to be usually negative."""
    centre = min(max(centre, trend.least), trend.most)
    return max(centre - _BAND * error, trend.least), min(centre + _BAND * error, trend.most)


@compiled
def _tamed(trend: Any, value: float) -> float:
    """The value as means and patterns take it. One absurd reading would otherwise spoil them for weeks."""
    if trend.reach:
        limit = _MOST_REACH * trend.reach
        value = min(max(value, trend.slow_mean - limit), trend.slow_mean + limit)
    trend.reach = max(trend.reach * _REACH_DECAY, abs(value - trend.slow_mean))
    return value


@compiled
def _follow(trend: Any, value: float) -> float:
    """Each mean is a plain one at first, and an exponential one from its span on."""
    trend.rows += 1
    share = 1 / trend.rows
    trend.slow_error += (abs(value - trend.slow_mean) - trend.slow_error) * max(share, 1 / _ERROR_ROWS)
    trend.slow_mean += (value - trend.slow_mean) * max(share, 1 / _SLOW_ROWS)
    trend.mean += (value - trend.mean) * max(share, 2 / (_LEVEL_SPAN + 1))
    return trend.mean


@compiled
def _predict(cycle: Any, visit: int, slots: int, value: float, rate: float, age: float) -> float:
    """What earlier cycles expect in this slot. A slot learns only once the series has left it."""
    if visit != cycle.visit and cycle.rows:
        slot, mean = cycle.visit % slots, cycle.total / cycle.rows
        if np.isnan(cycle.slots[slot]):
            cycle.slots[slot] = mean
        else:
            limit = _MOST_STEP * cycle.error if cycle.errors > _LEAST_ERRORS else np.inf
            cycle.slots[slot] += min(max(mean - cycle.slots[slot], -limit), limit) * max(rate, 1 / (1 + int(age)))
        cycle.total = cycle.rows = 0.0
    cycle.visit = visit
    cycle.total += value - cycle.offset
    cycle.rows += 1
    expected = cycle.slots[visit % slots] + cycle.offset
    if not np.isnan(expected):
        cycle.errors += 1
        limit = _MOST_REACH * cycle.error
        cycle.offset += min(max(value - expected, -limit), limit) / _OFFSET_ROWS
        cycle.error += (abs(value - expected) - cycle.error) / min(cycle.errors, _ERROR_ROWS)
    return expected
