"""Rows' times as whole microseconds since 1970, in UTC."""

from math import ceil
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from cppcoad.errors import InputError

NO_TIME = np.iinfo(np.int64).min
SECOND = 1_000_000
_DEFAULT_GAP = 1800
_GAP_STEPS, _LEAST_GAP_STEPS, _DAY = 24, 3, 86_400
_LEAST_EVENT_GAP = 60
_UNITS = (("day", _DAY), ("hour", 3600), ("minute", 60), ("second", 1))


def read_times(column: pd.Series) -> np.ndarray:
    """A time without a zone counts as UTC. A number counts seconds, or by its size a thousandth or less of one.

    >>> read_times(pd.Series(["1970-01-01 00:00:02", "1970-01-01T02:00+02:00"])).tolist()
    [2000000, 0]
    """
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        size, known = np.abs(numbers), np.abs(numbers) < 9e18
        unit = np.select([size < 1e11, size < 1e14, size < 1e17], [1e6, 1e3, 1.0], 1e-3)
        return np.where(known, np.round(np.where(known, numbers, 0) * unit).astype(np.int64), NO_TIME)
    if column.dtype.kind != "M":
        times = pd.to_datetime(column, utc=True, format="ISO8601", errors="coerce")
        if len(unread := column[times.isna() & column.notna() & (column != "")]):
            raise InputError(
                f"Column '{column.name}' must hold times like 2026-01-31 14:30, but holds {unread.iloc[0]!r}. "
                "Convert it with pandas.to_datetime."
            )
        column = times
    return column.array.as_unit("us").asi8


def as_moments(times: np.ndarray | list[int]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(times, dtype=np.int64).view("datetime64[us]"), tz="UTC")


def wall_clock(times: np.ndarray, timezone: str) -> np.ndarray:
    """What the clocks of a place show, which is what people's days follow."""
    return times if timezone == "UTC" else as_moments(times).tz_convert(timezone).tz_localize(None).asi8


def require_zone(timezone: str) -> str:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"The time zone must be a name like UTC or Europe/Berlin; got {timezone!r}.") from None
    return timezone


def as_seconds(length: Any, name: str) -> int:
    """
    >>> as_seconds("90min", "gap"), as_seconds(45, "gap")
    (5400, 45)
    """
    try:
        seconds = float(length) if isinstance(length, Real) else pd.Timedelta(length).total_seconds()
    except (TypeError, ValueError, OverflowError):
        seconds = np.nan
    if not 0 < seconds < np.inf:
        raise InputError(f"{name} must be a length of time, like '30min' or 1800 seconds; got {length!r}.")
    return ceil(seconds)


def describe_length(seconds: int) -> str:
    """In the largest unit that divides it.

    >>> describe_length(7 * 86_400), describe_length(3600), describe_length(90)
    ('7 days', '1 hour', '90 seconds')
    """
    unit, size = next(each for each in _UNITS if seconds % each[1] == 0)
    return f"{seconds // size:,} {unit}{'' if seconds == size else 's'}"


def steps_between(times: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The time from each row to the next of its group, in time order. Rows without a time are left out."""
    times, groups = times[times != NO_TIME], groups[times != NO_TIME]
    order = np.lexsort((times, groups))
    return np.diff(times[order])[np.diff(groups[order]) == 0]


def time_order(times: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
    """None if the rows of each group are in time order already. A row without a time stays behind the one before it.

    >>> time_order(np.array([5, 1, 6, 2]), np.array([0, 1, 0, 1])), time_order(np.array([5, NO_TIME, 1]), np.zeros(3))
    (None, array([2, 0, 1]))
    """
    known = np.flatnonzero(times != NO_TIME)
    if (np.diff(times[known]) >= 0).all():
        return None
    grouped = known[np.argsort(groups[known], kind="stable")]
    if ((np.diff(times[grouped]) >= 0) | (np.diff(groups[grouped]) != 0)).all():
        return None
    last_known = np.maximum.accumulate(np.where(times != NO_TIME, np.arange(len(times)), 0))
    return np.argsort(times[last_known], kind="stable")


def usual_step(steps: np.ndarray) -> float | None:
    """In seconds. Rows that share a time do not count."""
    return float(np.median(steps[steps > 0])) / SECOND if (steps > 0).any() else None


def gap_for(step: float | None, is_series: bool) -> int:
    """The seconds without an alarm that end an incident, for rows that usually come `step` seconds apart.

    >>> gap_for(300, True), gap_for(86_400, True), gap_for(0.01, False)
    (7200, 259200, 60)
    """
    if step is None:
        return _DEFAULT_GAP
    gap = ceil(min(_GAP_STEPS * step, max(_DAY, _LEAST_GAP_STEPS * step)))
    return gap if is_series else max(gap, _LEAST_EVENT_GAP)


def is_date(microseconds: Any) -> Any:
    """Plain numbers are read as moments of 1970, and give only an order. It takes an array too."""
    return microseconds >= 365 * 86400 * 10**6
