"""Judging from a column's values, and then from its name, whether it is a feature, and of which kind."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow.compute as pc

from cppcoad.names import FALSE_WORDS, TRUE_WORDS
from cppcoad.rows.trends import Trend, could_be_times, is_named_timestamp, words_in
from data_checks import limits
from data_checks.reading.census import MANY_VALUES, Census, Values
from data_checks.reading.column_units import judge_units
from data_checks.reading.findings import Feature, LeftOut
from data_checks.reading.values.cells import quote, to_mask
from data_checks.reading.values.durations import read_durations
from data_checks.reading.values.missing import NO_CATEGORY, NO_QUANTITY, STATES_WITHOUT_VALUE
from data_checks.reading.values.numbers import HEXADECIMAL
from data_checks.reading.values.times import looks_like_date

CONSTANT = "constant"
_CODE_WORDS = frozenset({"id", "uuid", "guid"})
_ID_WORDS = frozenset({"key", "seq", "serial", "no", "nr"})
_DURATION_WORDS = frozenset({"duration", "dur", "length", "elapsed", "wait", "talk", "runtime", "walltime", "uptime"})
_VERSION_WORDS = frozenset({"version", "ver", "firmware", "fw", "release", "build"})
_HEX_CODE_WORDS = frozenset({"id", "code", "flag", "flags", "status", "error"})
_AN_ID = "an id"
_OCTET = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_ADDRESS = (
    rf"(?i)^{_OCTET}(\.{_OCTET}){{3}}([:/]\d+)?$"
    r"|^([0-9a-f]{2}[:-]){5}[0-9a-f]{2}$|^([0-9a-f]{1,4}:){7}[0-9a-f]{1,4}$|^[0-9a-f:]*::[0-9a-f:.]*$"
)
_CLOCK = r"(?i)^([01]?\d|2[0-3]):[0-5]\d(:[0-6]\d([.,]\d+)?)?"
_VERSION = r"^\d\.\d\d?\.\d\d?$"
"""Versions such as 2.0.15 and 1.2.10, which have the form of a date."""


def infer_kind(name: str, census: Census, missing: Collection[str], keep_constant: bool) -> Feature | LeftOut:
    """`missing` has the folded values that the user lists as missing."""
    if census.is_nested:
        return LeftOut("nested values")
    words = {value.casefold() for value in census.counts} - NO_CATEGORY
    values = Values.of(census, NO_QUANTITY | {*missing})
    if not len(values.text) and "none" not in words:
        return LeftOut("empty")
    if name == "table" and values.text.to_pylist() == list(map(str, range(len(values.text)))):
        return LeftOut("the number of a table in the export")
    if len(words) == 1 and not keep_constant:
        return LeftOut(CONSTANT)
    known = words - NO_QUANTITY - {*missing}
    is_flag = known <= TRUE_WORDS | FALSE_WORDS and known & TRUE_WORDS and known & FALSE_WORDS
    # Plain 0 and 1 stay numbers: a count that has been no higher so far may yet be 2.
    if is_flag and known != {"0", "1"}:
        return Feature("boolean")
    if census.is_duration:
        return Feature("number", "s")
    if values.share(values.matching(_ADDRESS)) > 0.5:
        return _judge_text(values, len(words), "addresses")
    readings = Values.of(census, NO_QUANTITY | STATES_WITHOUT_VALUE | {*missing})
    if found := _judge_times(name, readings) or _judge_quantities(name, readings):
        is_constant = isinstance(found, Feature) and found.unit is None and readings.numeric.sum() == 1
        return LeftOut(CONSTANT) if is_constant and not keep_constant else found
    return _judge_text(values, len(words))


def _judge_times(name: str, values: Values) -> LeftOut | None:
    if values.matching(r"^[\d.]+$" if _VERSION_WORDS.intersection(words_in(name)) else _VERSION).all():
        return None
    if values.share(looks_like_date(values.text)) > 0.8:
        return LeftOut(Trend.TIMESTAMP.value)
    on_a_clock = values.matching(f"{_CLOCK}$")
    if values.share(values.matching(rf"{_CLOCK} ?([ap]\.?m\.?|z|utc|[+-]\d\d:?\d\d)$")) > 0.8:
        return LeftOut("a time of day")
    if values.share(on_a_clock) < 0.98 or _DURATION_WORDS.intersection(words_in(name)):
        return None
    # 00:45:56 may be either. Times of day follow the rows' order, or else are spread over the day.
    clocks = values.text.filter(on_a_clock)
    steps = np.sign(np.diff(read_durations(clocks)))
    hours = [int(clock.partition(":")[0]) for clock in clocks.to_pylist()]
    follows_order = len(steps) >= 5 and abs(steps.mean()) > 0.8
    if follows_order:
        return LeftOut("a time of day")
    return LeftOut("a time of day, unless it is a duration") if np.median(hours) >= 6 else None


def _judge_quantities(name: str, values: Values) -> Feature | LeftOut | None:
    if _is_hexadecimal_code(values, name):
        return None
    with_unit = to_mask(values.units.is_valid()) | values.durations
    has_units = values.share(with_unit) > 0.1 or with_unit.sum() > 1
    if has_units and values.nearly_all(with_unit | values.numeric):
        if values.durations.any():
            has_two_parts = values.matching(r"^\d+:\d\d$").all()
            return Feature("number", "s", "is read as minutes and seconds." if has_two_parts else None)
        if found := judge_units(name, values):
            return found
    if (~values.numeric).any() and values.matching(r"^-?[\d.]+(,-?[\d.]+)+$")[~values.numeric].all():
        return LeftOut(f"lists of numbers, such as {quote(values.where(~values.numeric)[0])}")
    return _judge_numbers(name, values) if values.nearly_all(values.numeric) else None


def _is_hexadecimal_code(values: Values, name: str = "") -> bool:
    """Flags such as 12, 18 and 1b, of which only some happen to have a letter; or 0x02 and 0x12."""
    words = set(words_in(name))
    if values.matching(HEXADECIMAL).all():
        return len(values.text) <= MANY_VALUES or bool(words & _HEX_CODE_WORDS) or bool(values.matching("^.{10}").all())
    if "flags" in words and values.matching("^[0-9a-fA-F]{2}$").all():
        return True
    if values.numeric.all() or not values.matching(r"^[0-9a-f]+$|^[0-9A-F]+$").all():
        return False
    widths = pc.utf8_length(values.text).to_numpy()
    if len(widths) > MANY_VALUES:  # Among many codes, many have a letter. One word such as "bad" shows nothing.
        return bool(np.ptp(widths) == 0 and values.numeric.mean() < 0.9)
    return bool(np.ptp(widths) == 0 or (values.matching(r"\d").all() and widths.max() <= 2))


def _judge_numbers(name: str, values: Values) -> Feature | LeftOut:
    texts, rows = values.where(values.numeric), int(values.weights[values.numeric].sum())
    plain = np.array([float(text) for text in texts if re.fullmatch(r"[0-9]+(\.[0-9]+)?(e\+?[0-9]+)?", text)])
    if 2 * len(plain) > len(texts) and is_named_timestamp(name, plain):
        return LeftOut(Trend.TIMESTAMP.value)
    words, all_differ = ["", *words_in(name)], len(texts) > 0.95 * rows
    if not all(text.isascii() and text.isdigit() and len(text) < 100 for text in texts):
        return Feature("number")
    if words[-1] in _CODE_WORDS or any(text[0] == "0" and len(text) > 2 for text in texts):
        reason = _AN_ID if all_differ or words[-1] in _CODE_WORDS else "codes with leading zeros"
        return LeftOut(reason) if all_differ or len(texts) > MANY_VALUES else Feature("category")
    whole = sorted(map(int, texts))
    counts_rows = rows >= MANY_VALUES and len(texts) == rows and whole[-1] - whole[0] < 1.05 * rows
    # Alone, "index" numbers the rows. After another word it is as often a measure, like a heat index.
    is_named = words[-1] in _ID_WORDS or (words[-1] in ("index", "idx") and words[-2] in ("", "row", "record"))
    if all_differ and (is_named or counts_rows or whole[0] >= 10**15):
        return LeftOut(Trend.TIMESTAMP.value if could_be_times(plain) and not is_named else _AN_ID)
    return Feature("number")


def _judge_text(values: Values, distinct: int, noun: str | None = None) -> Feature | LeftOut:
    texts, rows = values.text.to_pylist(), values.weights.sum()
    mostly_differ = distinct > 0.5 * rows and (distinct > MANY_VALUES or distinct == rows > 5)
    spaces = np.mean([text.count(" ") for text in texts or [""]])
    if spaces >= 4 and values.share(values.numeric) < 0.25 and (distinct > MANY_VALUES or mostly_differ):
        return LeftOut("free text")
    doubt, words = None, values.where(~values.numeric)
    if (
        noun is None
        and words
        and values.share(values.numeric) > (0.25 if spaces else 0.5)
        and not _is_hexadecimal_code(values)
    ):
        noun = f"numbers among words such as {quote(words[0])}"
        doubt = (
            f"holds {noun}, and is taken as a category. If it is a number, set its kind in `data.features`, "
            "and list the words in `data.missing_values`."
        )
    if mostly_differ:
        return LeftOut(f"{noun}, which seldom recur" if noun else "free text" if spaces >= 1 else _AN_ID)
    if distinct > limits.MAX_CATEGORIES:
        return LeftOut(f"{noun or 'text'}: more than {limits.MAX_CATEGORIES:,} different values")
    return Feature("category", doubt=doubt)
