"""Lengths of time that are written in several parts."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_checks.reading.values.cells import to_mask

_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1, "millis": 1e-3}
_AMOUNT = r"\d+(?:[.,]\d+)?"
# Such as 45:56, 00:45:56.2, "2 days, 00:45:56", 2-00:45:56 and 2.00:45:56.
_ON_A_CLOCK = (
    r"^(?P<minus>-?)(?:(?:(?P<days>\d+)(?: days?,? |d ?|[.:-]))?(?P<hours>\d\d?|[1-9]\d{2,4}):)?"
    r"(?P<minutes>\d{1,3}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)$"
)
# Such as 1h30m, "2 min 5 s" and PT1H30M.
_IN_WORDS = (
    rf"(?i)^(?P<minus>-?)P?(?:(?P<days>{_AMOUNT}) ?d(?:ays?)?,? ?)?T?(?:(?P<hours>{_AMOUNT}) ?h(?:(?:ou)?rs?)?,? ?)?"
    rf"(?:(?P<minutes>{_AMOUNT}) ?m(?:in(?:ute)?s?)?,? ?)?(?:(?P<seconds>{_AMOUNT}) ?s(?:ec(?:ond)?s?)?,? ?)?"
    rf"(?:(?P<millis>{_AMOUNT}) ?ms)?$"
)
_SEVERAL_PARTS = r"^-?P(\d+D$|(\d+D)?T\d)|^-?\d.*(?i:[a-z],? ?\d)"


def read_durations(text: pa.Array) -> np.ndarray:
    """Seconds, and NaN for other text. One number with one unit, such as `5 s`, is other text."""
    if not pc.any(pc.match_substring_regex(text, "[:A-Za-z]")).as_py():
        return np.full(len(text), np.nan)
    in_words = pc.if_else(pc.match_substring_regex(text, _SEVERAL_PARTS), text, pa.scalar(None, text.type))
    on_a_clock = _seconds(pc.extract_regex(text, _ON_A_CLOCK))
    return np.where(np.isnan(on_a_clock), _seconds(pc.extract_regex(in_words, _IN_WORDS)), on_a_clock)


def _seconds(parts: pa.StructArray) -> np.ndarray:
    seconds = np.zeros(len(parts))
    for name in (field.name for field in parts.type if field.name in _SECONDS):
        digits = pc.replace_substring(pc.utf8_lpad(parts.field(name).fill_null(""), 1, "0"), ",", ".")
        seconds += _SECONDS[name] * digits.cast(pa.float64()).to_numpy(zero_copy_only=False)
    seconds[to_mask(pc.equal(parts.field("minus"), "-"))] *= -1
    return np.where(to_mask(parts.is_valid()), seconds, np.nan)
