"""Judging from a column's values, and then from its name, whether it is a feature, and of which kind."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.names import FALSE_WORDS, TRUE_WORDS, Kind
from cppcoad.rows.trends import Trend, could_be_times, is_named_timestamp, words_in
from data_checks import limits
from data_checks.reading.census import Census
from data_checks.reading.values.cells import listing, quote, to_mask
from data_checks.reading.values.durations import read_durations
from data_checks.reading.values.missing import NO_CATEGORY, NO_QUANTITY, STATES_WITHOUT_VALUE
from data_checks.reading.values.numbers import HEXADECIMAL, looks_like_number, split_unit
from data_checks.reading.values.times import looks_like_date
from data_checks.reading.values.units import PLAIN, factor, is_known

CONSTANT = "constant"
_MANY_VALUES = 20
_CODE_WORDS = frozenset({"id", "uuid", "guid"})
_ID_WORDS = frozenset({"key", "seq", "serial", "no", "nr"})
_DURATION_WORDS = frozenset({"duration", "dur", "length", "elapsed", "wait", "runtime", "walltime", "latency", "delay"})
_AN_ID = "an id"
_OCTET = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_ADDRESS = (
    rf"(?i)^{_OCTET}(\.{_OCTET}){{3}}([:/]\d+)?$"
    r"|^([0-9a-f]{2}[:-]){5}[0-9a-f]{2}$|^([0-9a-f]{1,4}:){7}[0-9a-f]{1,4}$|^[0-9a-f:]*::[0-9a-f:.]*$"
)
_CLOCK = r"(?i)^([01]?\d|2[0-3]):[0-5]\d(:[0-6]\d([.,]\d+)?)?"
_NO_DAY = r"^(\d+\.)?0+\.|^\d+\.\d+\.0$|^\d\.\d+\.\d\d?$"
"""Versions such as 2.0.15 and 1.2.10, which have the form of a date."""


@dataclass(frozen=True)
class Feature:
    kind: Kind
    unit: str | None = None
    doubt: str | None = None
    """What the user should know of the choice, as the rest of a sentence about the column."""


@dataclass(frozen=True)
class LeftOut:
    reason: str


@dataclass(frozen=True)
class _Values:
    """The different values of a column, in order of appearance, and how many rows have each."""

    text: pa.Array
    weights: np.ndarray

    @classmethod
    def of(cls, census: Census, unwanted: Collection[str]) -> Self:
        counts = {value: count for value, count in census.counts.items() if value.casefold() not in unwanted}
        return cls(pa.array(list(counts), pa.string()), np.array(list(counts.values()), dtype=int))

    @cached_property
    def numeric(self) -> np.ndarray:
        return looks_like_number(self.text)

    def share(self, chosen: np.ndarray) -> float:
        return float(self.weights[chosen].sum() / max(self.weights.sum(), 1))

    def matching(self, pattern: str) -> np.ndarray:
        return to_mask(pc.match_substring_regex(self.text, pattern))

    def where(self, chosen: np.ndarray) -> list[str]:
        return list(self.text.filter(chosen).to_pylist())

    def nearly_all(self, chosen: np.ndarray) -> bool:
        """But for a few rows, or for a few words among many values."""
        strays = self.weights[~chosen].sum()
        few_strays = strays <= max(0.1 * self.weights.sum(), 1) and strays < self.weights[chosen].sum()
        return bool(few_strays or (chosen.sum() > _MANY_VALUES and (~chosen).sum() <= 3))


def infer_kind(name: str, census: Census, missing: Collection[str], keep_constant: bool) -> Feature | LeftOut:
    """`missing` has the folded values that the user lists as missing."""
    if census.is_nested:
        return LeftOut("nested values")
    words = {value.casefold() for value in census.counts} - NO_CATEGORY
    values = _Values.of(census, NO_QUANTITY | {*missing})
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
    readings = _Values.of(census, NO_QUANTITY | STATES_WITHOUT_VALUE | {*missing})
    if verdict := _judge_times(name, readings) or _judge_quantities(name, readings):
        is_constant = isinstance(verdict, Feature) and verdict.unit is None and readings.numeric.sum() == 1
        return LeftOut(CONSTANT) if is_constant and not keep_constant else verdict
    return _judge_text(values, len(words))


def unit_of(census: Census) -> str | None:
    """For a column that the user calls a number."""
    values = _Values.of(census, NO_QUANTITY)
    units, durations = _count_units(values)
    return "s" if census.is_duration or durations.any() else _choose_unit(units) if units.keys() - {""} else None


def _judge_times(name: str, values: _Values) -> LeftOut | None:
    if values.share(looks_like_date(values.text) & ~values.matching(_NO_DAY)) > 0.8:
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
    return LeftOut("a time of day") if follows_order or np.median(hours) >= 6 else None


def _judge_quantities(name: str, values: _Values) -> Feature | LeftOut | None:
    if _is_hexadecimal_code(values):
        return None
    units, durations = _count_units(values)
    with_unit = to_mask(split_unit(values.text)[1].is_valid())
    has_units = values.share(with_unit | durations) > 0.1 or (with_unit | durations).sum() > 1
    if has_units and values.nearly_all(with_unit | durations | values.numeric):
        if durations.any():
            return Feature("number", "s")
        if verdict := _judge_units(values, units):
            return verdict
    return _judge_numbers(name, values) if values.nearly_all(values.numeric) else None


def _is_hexadecimal_code(values: _Values) -> bool:
    """Flags such as 12, 18 and 1b, of which only some happen to have a letter; or 0x02 and 0x12."""
    if values.matching(HEXADECIMAL).all():
        return len(values.text) <= _MANY_VALUES
    if values.numeric.all() or not values.matching(r"^[0-9a-f]+$|^[0-9A-F]+$").all():
        return False
    widths = pc.utf8_length(values.text).to_numpy()
    has_digit = values.matching(r"\d").all()
    return bool(np.ptp(widths) == 0 or (has_digit and len(widths) <= _MANY_VALUES and widths.max() <= 2))


def _count_units(values: _Values) -> tuple[Counter[str], np.ndarray]:
    """The rows of each unit, where plain numbers but zero have the empty one; and which values are durations."""
    durations, units = ~np.isnan(read_durations(values.text)), Counter[str]()
    plain = values.numeric & ~values.matching(r"^0([.,]0+)?$")
    found = split_unit(values.text)[1].to_pylist()
    for unit, weight, is_plain, is_duration in zip(found, values.weights, plain, durations, strict=True):
        if is_plain or (unit and not is_duration):
            units[unit or ""] += int(weight)
    return units, durations


def _choose_unit(units: Counter[str]) -> str:
    """The commonest of those that the most rows convert to."""
    written = [unit for unit, _ in units.most_common(_MANY_VALUES) if unit]
    best = max(written, key=lambda target: sum(units[unit] for unit in written if factor(unit, target)))
    # 950 beside 1.2K is not 950K.
    return PLAIN if factor(best, PLAIN) and "" in units else best


def _judge_units(values: _Values, units: Counter[str]) -> Feature | LeftOut | None:
    """Names such as 4G, 5xx and 1080p have the same form, so a unit must be known, or its numbers must vary."""
    written = [unit for unit, _ in units.most_common() if unit]
    unit = _choose_unit(units)
    varies = len(values.text) > _MANY_VALUES or values.matching(r"\d[.,]\d").any()
    is_spaced = values.matching(r"\d [^ ]+$").any()
    is_plain_to_see = [is_known(each) and (len(each) > 1 or each in "%s°" or varies or is_spaced) for each in written]
    if not (all(is_plain_to_see) or (varies and units[written[0]] > 0.9 * units.total())):
        return None
    if sum(units[each] for each in written if not factor(each, unit)) > 0.1 * units.total():
        return LeftOut(f"numbers in units that do not convert: {listing(written, 4)}")
    doubt = None
    if "" in units and unit != PLAIN:
        doubt = f"has numbers with a unit and without one. Those without are taken to be in '{unit}'."
    return Feature("number", unit, doubt)


def _judge_numbers(name: str, values: _Values) -> Feature | LeftOut:
    texts, rows = values.where(values.numeric), int(values.weights[values.numeric].sum())
    plain = np.array([float(text) for text in texts if re.fullmatch(r"[0-9]+(\.[0-9]+)?(e\+?[0-9]+)?", text)])
    if 2 * len(plain) > len(texts) and is_named_timestamp(name, plain):
        return LeftOut(Trend.TIMESTAMP.value)
    words, all_differ = ["", *words_in(name)], len(texts) > 0.95 * rows
    if all_differ and values.matching(r"(?i)^0x[0-9a-f]{8,}$").all():
        return LeftOut(_AN_ID)
    if not all(text.isascii() and text.isdigit() and len(text) < 100 for text in texts):
        return Feature("number")
    if words[-1] in _CODE_WORDS or any(text[0] == "0" and len(text) > 2 for text in texts):
        return LeftOut(_AN_ID) if all_differ or len(texts) > _MANY_VALUES else Feature("category")
    whole = sorted(map(int, texts))
    counts_rows = rows >= _MANY_VALUES and len(texts) == rows and whole[-1] - whole[0] < 1.05 * rows
    # Alone, "index" numbers the rows. After another word it is as often a measure, like a heat index.
    is_named = words[-1] in _ID_WORDS or (words[-1] in ("index", "idx") and words[-2] in ("", "row", "record"))
    if all_differ and (is_named or counts_rows or whole[0] >= 10**15):
        return LeftOut(Trend.TIMESTAMP.value if could_be_times(plain) and not is_named else _AN_ID)
    return Feature("number")


def _judge_text(values: _Values, distinct: int, noun: str | None = None) -> Feature | LeftOut:
    texts, rows = values.text.to_pylist(), values.weights.sum()
    mostly_differ = distinct > 0.5 * rows and (distinct > _MANY_VALUES or distinct == rows > 5)
    spaces = np.mean([text.count(" ") for text in texts or [""]])
    if spaces >= 4 and (distinct > _MANY_VALUES or mostly_differ):
        return LeftOut("free text")
    doubt, words = None, values.where(~values.numeric)
    if noun is None and words and values.share(values.numeric) > 0.5 and not _is_hexadecimal_code(values):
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
