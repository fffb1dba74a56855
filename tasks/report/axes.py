"""Axes: where a value lies between 0 and 1, and which round values get a label."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

_LOWEST_DECADE = -12
_SUFFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_TIME_GAPS = [
    *(unit * count for unit in (1, _MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(_HOUR * count for count in (1, 2, 3, 6, 12)),
    *(_DAY * count for count in (1, 2, 4, 7, 14, 28)),
]
_MONTH_GAPS = (2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000)))
_SHORT_LABELS, _LONG_LABELS = 6, 4
"""How many fit along a phone's width."""
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def place(self, values: np.ndarray | float) -> np.ndarray:
        """Values beyond an end lie on it, which gives 0 a place on a logarithmic axis."""
        inside = np.clip(values, self.low, self.high)
        if self.logarithmic:
            return np.log(inside / self.low) / math.log(self.high / self.low)
        return (inside - self.low) / (self.high - self.low)

    def between(self, low: float, high: float) -> "Axis":
        ticks = {value: label for value, label in self.ticks.items() if low <= value <= high}
        return replace(self, low=low, high=high, ticks=ticks)


def linear_axis(most: float, whole: bool = False) -> Axis:
    """
    >>> list(linear_axis(0.37).ticks.values())
    ['0', '0.1', '0.2', '0.3', '0.4']
    """
    most = most or 1.0
    gap = max(_round_gap(most), whole)
    values = [gap * index for index in range(math.ceil(round(most / gap, 6)) + 1)]
    return Axis(0, values[-1], {value: _short(value) for value in values})


def range_axis(least: float, most: float) -> Axis:
    """It need not hold 0, so its labels have as many digits as tell them apart.

    >>> list(range_axis(-3, 12).ticks.values()), list(range_axis(1e6 + 0.1, 1e6 + 0.35).ticks.values())[:2]
    (['-5', '0', '5', '10', '15'], ['1000000.1', '1000000.15'])
    """
    size = max(abs(least), abs(most))
    if most - least <= max(1e-10 * size, 1e-300):
        room = size / 10 if size > 1e-290 else 1
        least, most = least - room, most + room
    gap = _round_gap(most - least)
    values = [gap * n for n in range(math.floor(round(least / gap, 6)), math.ceil(round(most / gap, 6)) + 1)]
    unit, suffix = next(((unit, suffix) for unit, suffix in _SUFFIXES if unit <= min(size, 100 * gap)), (1, ""))
    labels = [f"{value / unit:.12g}{suffix if value else ''}" if size < 1e12 else _power(value) for value in values]
    return Axis(values[0], values[-1], dict(zip(values, labels, strict=True)))


def time_axis(first: float, last: float, zone: str = "UTC") -> Axis:
    """For seconds since 1970, with labels by the clocks of `zone`.

    >>> time_axis(80_000, 130_000, "Asia/Tokyo").ticks[86_400.0]
    '09:00'
    """
    if zone == "UTC" or not -3e10 < first < last < 2.5e11:
        return _utc_axis(first, last)
    place = ZoneInfo(zone)
    shift = (place.utcoffset(_EPOCH + timedelta(seconds=last)) or timedelta()).total_seconds()
    clocks = _utc_axis(first + shift, last + shift).ticks.items()
    ticks = {(_EPOCH + timedelta(seconds=at)).replace(tzinfo=place).timestamp(): label for at, label in clocks}
    return Axis(first, last, ticks).between(first, last)


def _utc_axis(first: float, last: float) -> Axis:
    """Midnight is labelled with its date.

    >>> list(time_axis(80_000, 130_000).ticks.values()), list(time_axis(0, 4e7).ticks.values())
    (['Jan 2', '03:00', '06:00', '09:00', '12:00'], ['1970', 'Jul 1970', '1971'])
    """
    if first == last:
        first, last = first - _MINUTE, last + _MINUTE
    if not -3e10 < first < last < 2.5e11:
        return range_axis(first, last)  # No calendar has such years.
    fitting = (gap for gap in _TIME_GAPS if gap * (_LONG_LABELS if gap < _MINUTE else _SHORT_LABELS) >= last - first)
    if gap := next(fitting, None):
        values = range(math.ceil(first / gap) * gap, math.floor(last) + 1, gap)
        moments = {value: _EPOCH + timedelta(seconds=value) for value in values}
        clock = "%H:%M" if gap >= _MINUTE else "%H:%M:%S"
        days = {value: f"{at:{clock}}" if value % _DAY else f"{at:%b} {at.day}" for value, at in moments.items()}
        return Axis(first, last, {float(value): label for value, label in days.items()})
    begin, end = (12 * at.year + at.month - 1 for at in (_EPOCH + timedelta(seconds=each) for each in (first, last)))
    gap = next(gap for gap in _MONTH_GAPS if gap * _LONG_LABELS > end - begin)
    months = [datetime(month // 12, month % 12 + 1, 1) for month in range(begin + -begin % gap, end + 1, gap)]
    ticks = {(at - _EPOCH).total_seconds(): f"{at:%Y}" if at.month == 1 else f"{at:%b %Y}" for at in months}
    return Axis(first, last, ticks).between(first, last)


def step_axis(steps: int) -> Axis:
    """
    >>> list(step_axis(1_200_000).ticks.values())
    ['1', '500k', '1M']
    """
    gap = max(1, int(_round_gap(steps)))
    return Axis(0.5, steps + 0.5, {step: _short(step) for step in [1, *range(gap, steps + 1, gap)]})


def log_axis(values: np.ndarray) -> Axis:
    """Whole decades that hold the values and 1. Zeros get a decade of their own, at the bottom.

    >>> list(log_axis(np.array([0, 0.02, 0.5])).ticks.values())
    ['≤0.001', '0.01', '0.1', '1']
    """
    known = values[np.isfinite(values)]
    least = known[known > 0].min(initial=0.1)
    lowest = max(_LOWEST_DECADE, math.ceil(math.log10(least)) - 1 - bool((known <= 0).any()))
    decades = range(lowest, 1 + math.floor(math.log10(known.max(initial=1))))
    ticks = {10.0**decade: f"{10.0**decade:g}" if decade > -4 else f"1e{decade}" for decade in decades}
    if (known < 10.0**lowest).any():
        ticks[10.0**lowest] = f"≤{ticks[10.0**lowest]}"
    shown = dict(list(ticks.items())[:: math.ceil(len(ticks) / 8)])
    return Axis(10.0**lowest, 1.5 * known.max(initial=1), shown, logarithmic=True)


def _round_gap(span: float) -> float:
    unit = 10.0 ** math.floor(math.log10(span / 5))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 5 >= span * (1 - 1e-9))


def _power(value: float) -> str:
    return np.format_float_scientific(value, precision=11, trim="-").replace("+", "") if value else "0"


def _short(value: float) -> str:
    for size, suffix in _SUFFIXES:
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
