"""Numbers that tell when a row came rather than how it is: timestamps and counters.

Later rows lie beyond the history's range in such a column, so as a feature it makes all of them alarm.
"""

import re
from collections.abc import Iterable
from enum import Enum

import numpy as np

_MOST_ROWS = 20_000
_FEWEST_STEPS = 20
_FEWEST_NAMED_STEPS = 3
_STEPS_FOR_A_RESET, _STEPS_FOR_A_RESTART = 50, 10
_EPOCH_SECONDS = 8e8, 3e9
"""The years 1995 to 2065."""
_TIME_WORDS = re.compile(r".*(time|stamp|date)|ts|t|at|epoch|when|seen|created|updated|modified|start|end|first|last")
_SIZE_WORDS = re.compile(r".*(bytes?|octets|bits|size)|mem(ory)?|rss|heap|disk|free|used|usage|hz|freq(uency)?|amount")
_COUNTER_WORDS = re.compile(r"total|count(er)?|cum(ulative)?|uptime|seq(uence)?|offset|odometer|k?wh|energy|rx|tx")
_DURATION_WORDS = re.compile(r"cpu|response|elapsed|latency|wait|duration|exec(ution)?|run|processing")
_LEVEL_WORDS = re.compile(r"temp(erature)?|level|pressure|volt(age|s)?|percent|pct")


class Trend(Enum):
    TIMESTAMP = "a timestamp"
    COUNTER = "a counter: it rises from row to row, so later rows would all alarm"
    ONE_WAY = "moves only one way. Unless the rows are sorted by it or it will turn, later rows will all alarm"
    IN_EPOCH_RANGE = "has values that could be timestamps, though they do not follow the rows' order"

    @property
    def is_sure(self) -> bool:
        return self in (Trend.TIMESTAMP, Trend.COUNTER)


def words_in(name: str) -> list[str]:
    """
    >>> words_in("firstSeen_ms")
    ['first', 'seen', 'ms']
    """
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def could_be_times(values: np.ndarray) -> bool:
    """Whether nearly all are epochs, in seconds or a thousandth part of that, or dates like 20260131.

    Zero and less stand for "never".
    """
    values = values[(values > 0) & np.isfinite(values)]
    if not len(values):
        return False
    for scale in (1, 1e3, 1e6, 1e9):
        if np.mean((values >= _EPOCH_SECONDS[0] * scale) & (values < _EPOCH_SECONDS[1] * scale)) > 0.9:
            return True
    days = np.where(values > 1e13, values // 1e6, values)
    month, day = days // 100 % 100, days % 100
    is_date = (days > 19_700_000) & (days < 21_000_000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool((is_date & (values % 1 == 0)).all())


def is_named_timestamp(name: str, values: np.ndarray) -> bool:
    """A response time in nanoseconds may be as large as an epoch, but varies far more."""
    if not _has_word(name, _TIME_WORDS) or _has_word(name, _SIZE_WORDS) or not could_be_times(values):
        return False
    return _spread(values) < 1.35 and not _has_word(name, _DURATION_WORDS)


def is_named_counter(name: str) -> bool:
    return _has_word(name, _COUNTER_WORDS)


def is_counter(name: str, values: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the values of each group, in time order, only rise, but for any number of restarts from near zero.

    >>> counts, group = np.arange(200.0) % 70, np.zeros(200)
    >>> is_counter("sent", counts, group), is_counter("temperature", counts, group), is_counter("sent", -counts, group)
    (True, False, False)
    """
    known = np.isfinite(values)
    values, together = values[known], np.diff(codes[known]) == 0
    before, after = values[:-1][together], values[1:][together]
    ups, downs, is_named = after > before, after < before, is_named_counter(name)
    if ups.sum() < max(_FEWEST_NAMED_STEPS if is_named else _FEWEST_STEPS, _STEPS_FOR_A_RESTART * downs.sum()):
        return False
    may_be_level = _has_word(name, _LEVEL_WORDS) or (values.max() <= 100 and (values % 1).any())
    restarts = after[downs] <= np.maximum(before[downs] / 2, (after - before).max())
    return bool((is_named or not may_be_level) and values.min() >= 0 and restarts.all())


class RowOrder:
    """The order of the rows, by their `times` or else as given; and within each of several ways to group them."""

    def __init__(self, rows: int, times: np.ndarray | None, groupings: Iterable[np.ndarray]) -> None:
        self._is_timed = times is not None
        order = np.arange(rows) if times is None else np.argsort(times, kind="stable")
        self._order = order[:: max(1, rows // _MOST_ROWS)]
        self._groups = [(self._order, np.zeros(len(self._order), dtype=int))]
        for codes in groupings:
            grouped = order[np.argsort(codes[order], kind="stable")][:: max(1, rows // _MOST_ROWS)]
            self._groups.append((grouped, codes[grouped]))

    def trend_of(self, name: str, values: np.ndarray) -> Trend | None:
        ordered = values[self._order]
        ordered = ordered[np.isfinite(ordered)]
        could_be_time = could_be_times(ordered) and not _has_word(name, _SIZE_WORDS)
        if could_be_time and (is_named_timestamp(name, ordered) or _follows_order(ordered[ordered > 0])):
            return Trend.TIMESTAMP
        for number, (positions, codes) in enumerate(self._groups):
            known = np.isfinite(own := values[positions])
            if not (direction := _direction(own[known], codes[known])):
                continue
            if could_be_time:
                return Trend.TIMESTAMP
            may_be_sorted = not (number or self._is_timed) and _has_tail(ordered)
            may_be_level = _has_word(name, _LEVEL_WORDS) or (ordered.max() <= 100 and (ordered % 1).any())
            counts = is_named_counter(name) or not (direction < 0 or may_be_sorted or may_be_level)
            return Trend.COUNTER if counts else Trend.ONE_WAY
        is_narrow = could_be_time and 1 < _spread(ordered) < 1.05
        return Trend.IN_EPOCH_RANGE if is_narrow else None


def _has_word(name: str, words: re.Pattern[str]) -> bool:
    return any(map(words.fullmatch, words_in(name)))


def _spread(values: np.ndarray) -> float:
    low, high = np.quantile(values[(values > 0) & np.isfinite(values)], [0.05, 0.95], method="nearest")
    return float(high / low)


def _follows_order(values: np.ndarray) -> bool:
    """Loosely, since a log that is written as events end has their starts a little out of order."""
    distinct, first = np.unique(values, return_index=True)
    if len(distinct) < _FEWEST_STEPS:
        return len(distinct) > 1 and len(values) >= 10 and abs(np.sign(np.diff(values)).sum()) == len(distinct) - 1
    return bool(abs(np.corrcoef(first.argsort().argsort(), np.arange(len(first)))[0, 1]) > 0.9)


def _direction(values: np.ndarray, codes: np.ndarray) -> int:
    """1 if the values of each group only rise, but for one restart near zero; -1 if they only fall; and else 0."""
    together, before, after = codes[1:] == codes[:-1], values[:-1], values[1:]
    ups, downs, groups = (after > before) & together, (after < before) & together, 1 + int((~together).sum())
    if max(ups.sum(), downs.sum()) < max(_FEWEST_STEPS, 5 * groups):
        return 0
    if not ups.any():
        return -1
    few_resets = downs.sum() <= min(ups.sum() // _STEPS_FOR_A_RESET, groups)
    return int(few_resets and (np.abs(after[downs]) <= before[downs] / 10).all())


def _has_tail(values: np.ndarray) -> bool:
    """A counter gains about as much at its end as before. A sorted measurement thins out there."""
    shares = np.array([0.25, 0.75, 0.8, 0.95, 1.0])
    middle, _, upper, top = np.diff(np.quantile(values.clip(-1e300, 1e300), shares)) / np.diff(shares)
    return bool(top > 2.5 * middle and upper > 1.3 * middle)
