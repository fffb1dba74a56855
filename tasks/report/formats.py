"""How numbers, times and users' text are written in the report."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from cppcoad.rows.times import NO_TIME, SECOND, is_date
from tasks.ledger.wording.times import describe_row_time

# Control characters, lone surrogates, and the marks that would reverse the text around them.
_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def visible(text: str) -> str:
    r"""
    >>> print(visible("a\u202eb"))
    a\u202eb
    """
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], text)


def shorten(text: str, length: int) -> str:
    """The middle goes, since long names often differ only at the end.

    >>> shorten("north-east-cell-17", 9)
    'nort…l-17'
    """
    kept = (length - 1) // 2
    return text if len(text) <= length else f"{text[:kept]}…{text[-kept:]}"


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.0f}"


def percent(share: float | None) -> str:
    """Only all is 100%, and only none is 0%.

    >>> percent(0.9999), percent(0.25), percent(0.0001), percent(0), percent(None)
    ('>99.9%', '25.0%', '<0.1%', '0%', 'unknown')
    """
    if share is None:
        return "unknown"
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def percent_bounds(low: float | None, high: float | None) -> str:
    """
    >>> percent_bounds(0.25, 0.25), percent_bounds(0.25, 0.5), percent_bounds(0.25, 1), percent_bounds(None, None)
    ('25.0%', '25.0% to 50.0%', 'at least 25.0%', 'unknown')
    """
    if high == 1 and low != high:
        return f"at least {percent(low)}"
    return " to ".join(dict.fromkeys([percent(low), percent(high)]))


def moment(iso: str, zone: str = "UTC") -> str:
    """
    >>> moment("2026-03-01T09:30:12Z"), moment("2026-03-01T09:30:12Z", "Europe/Berlin")
    ('2026-03-01 09:30', '2026-03-01 10:30')
    """
    return _on_clocks(iso, zone)[:16]


def _on_clocks(iso: str, zone: str) -> str:
    """A count of seconds is no time of day, so it has no zone."""
    if zone != "UTC" and "1973" <= iso < "9999":
        iso = datetime.fromisoformat(iso).astimezone(ZoneInfo(zone)).isoformat()
    return iso[:19].replace("T", " ")


def duration(microseconds: int) -> str:
    """
    >>> [duration(seconds * SECOND) for seconds in (-1, 60, 175 * 60, 33 * 3600, 95 * 3600)]
    ['0 s', '1 min', '2 h 55 min', '33 h', '3 days 23 h']
    """
    minutes, seconds = divmod(max(microseconds, 0) // SECOND, 60)
    hours, minutes = divmod(minutes, 60)
    parts = {"days": hours // 24, "h": hours % 24} if hours >= 48 else {"h": hours, "min": minutes}
    return " ".join(f"{count:,} {unit}" for unit, count in parts.items() if count) or f"{seconds} s"


def is_dated(microseconds: int) -> bool:
    """No counter lies far below 0, so such a time is a date before 1970."""
    return is_date(abs(microseconds)) and describe_row_time(microseconds) is not None


def row_time(microseconds: int, zone: str = "UTC") -> str:
    """
    >>> row_time(1_772_357_400 * SECOND), row_time(1_772_357_412 * SECOND), row_time(1200 * SECOND), row_time(NO_TIME)
    ('2026-03-01 09:30', '2026-03-01 09:30:12', 'time 1,200', 'an unknown time')
    """
    if is_dated(microseconds) and (iso := describe_row_time(microseconds)):
        return _on_clocks(iso, zone).removesuffix(":00")
    return "an unknown time" if microseconds == NO_TIME else f"time {microseconds / SECOND:,.14g}"


def row_span(start: int, end: int, is_open: bool, zone: str = "UTC") -> str:
    """
    >>> row_span(1_772_357_400 * SECOND, 1_772_361_000 * SECOND, False), row_span(SECOND, 2 * SECOND, True)
    ('2026-03-01 09:30 to 10:30', 'Since time 1')
    """
    first, last = row_time(start, zone), row_time(end, zone)
    if is_open or first == last:
        return f"{'Since' if is_open else 'At'} {first}"
    return f"{first[0].upper()}{first[1:]} to {last.removeprefix(first.split()[0] + ' ')}"
