"""How numbers, times and users' text are written in the report."""

import re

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


def moment(iso: str) -> str:
    """
    >>> moment("2026-03-01T09:30:12Z")
    '2026-03-01 09:30'
    """
    return iso[:16].replace("T", " ")
