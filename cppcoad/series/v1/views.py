"""Four views of each value, from the rows before it: its level, its distance from the pattern, and a mean of each."""

from typing import Any, NamedTuple

import numpy as np

from cppcoad.rows.times import NO_TIME
from cppcoad.series.compiled import compiled
from cppcoad.series.past import Arrays
from cppcoad.series.v1.constants import Constants

LEVEL, LEVEL_MEAN, RESIDUAL, RESIDUAL_MEAN = range(4)
NO_PATTERN, DAILY, WEEKLY = range(3)

_DAY = 86_400_000_000
_HUGE = 1e30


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


def take_views(c: Constants, past: Arrays, tracks: np.ndarray, clock: np.ndarray, numbers: np.ndarray) -> Views:
    """Row i continues the series in row `tracks[i]` of `past`, which it changes. `clock` is local, in microseconds."""
    shape = numbers.shape
    values, bands = np.full((*shape, 4), np.nan), np.full((*shape, 4), np.nan)
    views = Views(
        values, bands, np.zeros(shape, np.int8), np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape)
    )
    _take_views(c, past["trends"], past["days"], past["weeks"], tracks, clock, numbers, tuple(views))
    return views


@compiled
def _take_views(
    c: Constants, trends: Any, days: Any, weeks: Any, tracks: Any, clock: Any, numbers: Any, out: Any
) -> None:
    views, bands, patterns, follows, turns_weekly, spans = out
    for row in range(len(tracks)):
        track, time = tracks[row], clock[row]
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
                bands[row, j, 0], bands[row, j, 1] = _band(c, trend, trend.slow_mean, trend.slow_error)
            slow_error, clipped = trend.slow_error, _clipped(c, trend, value)
            views[row, j, LEVEL], views[row, j, LEVEL_MEAN] = value, _update_means(c, trend, clipped)
            if time != NO_TIME:
                age = abs(float(time) - trend.start) / _DAY
                if not trend.is_weekly and _is_far_better(c, week, day.error, trend.most - trend.least):
                    trend.is_weekly = turns_weekly[row, j] = True
                day_error, week_error = day.error, week.error
                by_day = _predict(c, day, time, _DAY, clipped, c.day_rate, age)
                by_week = _predict(c, week, time, 7 * _DAY, clipped, c.week_rate, age / 7)
                weekly = trend.is_weekly > 0 and not np.isnan(by_week)
                expected, error = (by_week, week_error) if weekly else (by_day, day_error)
                if not np.isnan(expected):
                    trend.residual_mean += (clipped - expected - trend.residual_mean) * (2 / (c.residual_span + 1))
                    views[row, j, RESIDUAL], views[row, j, RESIDUAL_MEAN] = value - expected, trend.residual_mean
                    bands[row, j, 2], bands[row, j, 3] = _band(c, trend, expected, error)
                    patterns[row, j] = WEEKLY if weekly else DAILY
                    follows[row, j] = day.errors > c.least_errors and error < c.pattern_gain * slow_error
            trend.least, trend.most = min(trend.least, clipped), max(trend.most, clipped)
            spans[row, j] = trend.most - trend.least


@compiled
def _is_far_better(c: Constants, week: Any, day_error: float, span: float) -> bool:
    """A young weekly pattern repeats any spike that it has seen, so it must earn its place."""
    return (
        week.errors >= 2 * c.least_errors
        and week.error < c.weekly_gain * day_error
        and day_error > c.least_day_error * span
    )


@compiled
def _band(c: Constants, trend: Any, centre: float, error: float) -> tuple[float, float]:
    """Within what the series has ever been, so that no count is said to be usually negative."""
    centre = min(max(centre, trend.least), trend.most)
    return max(centre - c.band * error, trend.least), min(centre + c.band * error, trend.most)


@compiled
def _clipped(c: Constants, trend: Any, value: float) -> float:
    """The value as means and patterns take it. One absurd reading would otherwise spoil them for weeks."""
    if trend.reach:
        limit = c.most_reach * trend.reach
        value = min(max(value, trend.slow_mean - limit), trend.slow_mean + limit)
    trend.reach = max(trend.reach * c.reach_decay, abs(value - trend.slow_mean))
    return value


@compiled
def _update_means(c: Constants, trend: Any, value: float) -> float:
    """Each mean is a plain one at first, and an exponential one from its span on."""
    trend.rows += 1
    share = 1 / trend.rows
    trend.slow_error += (abs(value - trend.slow_mean) - trend.slow_error) * max(share, 1 / c.error_rows)
    trend.slow_mean += (value - trend.slow_mean) * max(share, 1 / c.slow_rows)
    trend.mean += (value - trend.mean) * max(share, 2 / (c.level_span + 1))
    return trend.mean


@compiled
def _predict(c: Constants, cycle: Any, time: int, period: int, value: float, rate: float, age: float) -> float:
    """What earlier cycles expect in this slot. A slot learns only once the series has left it."""
    slots = len(cycle.slots)
    visit = time // (period // slots)
    if visit != cycle.visit and cycle.rows:
        slot, mean = cycle.visit % slots, cycle.total / cycle.rows
        if np.isnan(cycle.slots[slot]):
            cycle.slots[slot] = mean
        else:
            limit = c.most_step * cycle.error if cycle.errors > c.least_errors else np.inf
            cycle.slots[slot] += min(max(mean - cycle.slots[slot], -limit), limit) * max(rate, 1 / (1 + int(age)))
        cycle.total = cycle.rows = 0.0
    cycle.visit = visit
    cycle.total += value - cycle.offset
    cycle.rows += 1
    expected = cycle.slots[visit % slots] + cycle.offset
    if not np.isnan(expected):
        cycle.errors += 1
        limit = c.most_reach * cycle.error
        cycle.offset += min(max(value - expected, -limit), limit) / c.offset_rows
        cycle.error += (abs(value - expected) - cycle.error) / min(cycle.errors, c.error_rows)
    return expected
