"""Moments and lengths of time, as people read them."""

from datetime import UTC, datetime

from tasks.wording.phrases import count_of


def describe_moment(seconds: float) -> str:
    """
    >>> describe_moment(86400)
    '1970-01-02T00:00:00Z'
    """
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def describe_duration(seconds: float) -> str:
    """
    >>> describe_duration(90), describe_duration(26 * 3600), describe_duration(3 * 86400)
    ('90 seconds', '26 hours', '3 days')
    """
    units = {"day": 86400, "hour": 3600, "minute": 60}
    unit = next((name for name, size in units.items() if seconds >= 2 * size), "second")
    return count_of(int(seconds // units.get(unit, 1)), unit)
