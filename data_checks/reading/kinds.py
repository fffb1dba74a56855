"""Judging from a column's name and values whether it is a feature, and of which kind."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.names import FALSE_WORDS, TRUE_WORDS, Kind, tidy
from data_checks.reading import limits
from data_checks.reading.values.cells import as_text
from data_checks.reading.values.missing import NO_CATEGORY, NO_QUANTITY
from data_checks.reading.values.numbers import looks_like_number
from data_checks.reading.values.times import looks_like_date

_ENOUGH_VALUES = 2 * limits.MAX_CATEGORIES
_STEP_ROWS = 4_000
_MANY_VALUES = 20
_ID_WORDS = frozenset({"id", "uuid", "guid", "key", "idx", "index", "seq", "serial", "no", "nr"})
_TIME_WORDS = frozenset({"time", "timestamp", "ts", "date", "datetime", "epoch", "at"})
_AN_ID = "an id"
_A_TIMESTAMP = "a timestamp"


@dataclass(frozen=True)
class LeftOut:
    reason: str


@dataclass
class Census:
    """How often each value of a column occurs, in order of appearance, until there are enough to judge."""

    counts: Counter[str] = field(default_factory=Counter)
    is_nested: bool = False

    def add(self, cells: pa.Array) -> None:
        self.is_nested |= pa.types.is_nested(cells.type) and "text" not in getattr(cells.type, "names", ())
        for start in range(0, len(cells), _STEP_ROWS):
            if len(self.counts) > _ENOUGH_VALUES or self.is_nested:
                return
            found = pc.value_counts(as_text(cells[start : start + _STEP_ROWS]).drop_null())
            for value, count in zip(found.field(0).to_pylist(), found.field(1).to_pylist(), strict=True):
                self.counts[tidy(value)] += count


def infer_kind(name: str, census: Census, keep_constant: bool = False) -> Kind | LeftOut:
    if census.is_nested:
        return LeftOut("nested values")
    words = {value.casefold() for value in census.counts} - NO_CATEGORY
    counts = {value: count for value, count in census.counts.items() if value.casefold() not in NO_QUANTITY}
    if not counts:
        return LeftOut("empty")
    if len(words) == 1 and not keep_constant:
        return LeftOut("constant")
    known = words - NO_QUANTITY
    is_flag = known <= TRUE_WORDS | FALSE_WORDS and known & TRUE_WORDS and known & FALSE_WORDS
    # Plain 0 and 1 stay numbers: a count that has been no higher so far may yet be 2.
    if is_flag and known != {"0", "1"}:
        return "boolean"

    text, weights = pa.array(list(counts), pa.string()), np.array(list(counts.values()))
    is_time = looks_like_date(text) | pc.match_substring_regex(text, r"^\d\d?:\d\d(:\d\d)?\b").to_numpy(False)
    if np.average(is_time, weights=weights) > 0.8:
        return LeftOut(_A_TIMESTAMP)
    numeric = looks_like_number(text)
    strays = weights[~numeric].sum()
    few_strays = strays <= max(0.1 * weights.sum(), 1) and strays < weights[numeric].sum()
    if few_strays or (numeric.sum() > _MANY_VALUES and (~numeric).sum() <= 3):
        if numeric.sum() == 1 and not keep_constant:
            return LeftOut("constant")
        return _judge_numbers(name, text.filter(numeric).to_pylist(), int(weights[numeric].sum()))
    return _judge_text(list(counts), len(words), int(weights.sum()))


def _judge_numbers(name: str, values: list[str], rows: int) -> Kind | LeftOut:
    last_word = ["", *re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())][-1]
    if last_word in _TIME_WORDS and np.mean([_is_epoch_or_date(value) for value in values]) > 0.9:
        return LeftOut(_A_TIMESTAMP)
    if not all(value.isascii() and value.isdigit() and len(value) < 100 for value in values):
        return "number"
    all_differ = len(values) > 0.95 * rows
    is_code = last_word in ("id", "uuid", "guid") or any(value[0] == "0" and len(value) > 2 for value in values)
    if is_code:
        return LeftOut(_AN_ID) if all_differ or len(values) > _MANY_VALUES else "category"
    whole = sorted(map(int, values))
    counts_rows = rows >= _MANY_VALUES and len(values) == rows and whole[-1] - whole[0] < 1.05 * rows
    if all_differ and (last_word in _ID_WORDS or counts_rows or whole[0] >= 10**15):
        return LeftOut(_AN_ID)
    return "number"


def _is_epoch_or_date(value: str) -> bool:
    return bool(re.fullmatch(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?|(19|20)\d\d[01]\d[0-3]\d(\d{6})?", value))


def _judge_text(values: list[str], distinct: int, rows: int) -> Kind | LeftOut:
    mostly_differ = distinct > 0.5 * rows and (distinct > _MANY_VALUES or distinct == rows > 5)
    spaces = np.mean([value.count(" ") for value in values])
    if spaces >= 4 and (distinct > _MANY_VALUES or mostly_differ):
        return LeftOut("free text")
    if all(re.fullmatch(r"[-+]?[\d.,]+ ?(%|[a-zA-Zµ°/]{1,4})", value) for value in values) and distinct > _MANY_VALUES:
        return LeftOut(f"numbers with a unit, such as '{values[0]}'; remove the unit to use them")
    if mostly_differ:
        return LeftOut("free text" if spaces >= 1 else _AN_ID)
    if distinct > limits.MAX_CATEGORIES:
        return LeftOut(f"ids or free text: more than {limits.MAX_CATEGORIES:,} different values")
    return "category"
