"""Moments and lengths of time, as people read them."""

from datetime import UTC, datetime

from tasks.ledger.wording.phrases import count_of

_FIRST_SECOND, _LAST_SECOND = -30_610_224_000, 253_402_300_800
"""The years 1000 to 9999."""


def describe_moment(seconds: float) -> str:
    """
    >>> describe_moment(86400)
    '1970-01-02T00:00:00Z'
    """
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def read_moment(text: str) -> float:
    """
    >>> read_moment('1970-01-02T00:00:00Z')
    86400.0
    """
    return datetime.fromisoformat(text).timestamp()


def describe_row_time(microseconds: int) -> str | None:
    """None for a row without a time, or with one that no calendar has.

    >>> describe_row_time(86400 * 10**6), describe_row_time(-(2**63))
    ('1970-01-02T00:00:00Z', None)
    """
    return describe_moment(microseconds // 10**6) if _FIRST_SECOND <= microseconds / 10**6 < _LAST_SECOND else None


def describe_duration(seconds: float) -> str:
    """
    >>> describe_duration(90), describe_duration(26 * 3600), describe_duration(3 * 86400)
    ('90 seconds', '26 hours', '3 days')
    """
    units = {"day": 86400, "hour": 3600, "minute": 60}
    unit = next((name for name, size in units.items() if seconds >= 2 * size), "second")
    return count_of(int(seconds // units.get(unit, 1)), unit)
