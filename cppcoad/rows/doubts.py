"""Warnings on columns whose type gives them a role that their values speak against. They change no decision."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cppcoad.names import Kind
from cppcoad.rows.features import MOST_CATEGORIES
from cppcoad.rows.tables import read_numbers
from cppcoad.rows.trends import RowOrder, Trend

_SAMPLE_ROWS = 5_000
_MANY_VALUES = 20
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+$€£]?\d[\d.,]*+( [%°\w/]{1,8}|[%°]\w?|[a-z]{2,3}(/\w+)?|[scvw])?( \w+)?", re.IGNORECASE)
_TIME = re.compile(r"\d{4}-\d\d-\d\d.*|\d+:\d\d:\d\d([.,]\d+)?")
_IF_MEANT = "If it is meant as a category, say so with astype('category')."


def doubts_about(
    frame: pd.DataFrame, kinds: Mapping[str, Kind], order: RowOrder, takes_counters: bool
) -> Iterator[str]:
    for name, kind in kinds.items():
        column = frame[name]
        if kind == "number":
            trend = order.trend_of(name, read_numbers(column))
            if trend and trend.is_sure and not (takes_counters and trend is Trend.COUNTER):
                yield f"Column '{name}' is used as a feature, but looks like no measurement ({trend.value}). Drop it."
        elif kind == "category" and column.dtype != "category" and (doubt := _about_text(column)):
            yield f"Column '{name}' is taken as a category, {doubt} {_IF_MEANT}"


def _about_text(column: pd.Series) -> str | None:
    counts = column.iloc[:: max(1, len(column) // _SAMPLE_ROWS)].value_counts()
    values, weights = [str(value).strip() for value in counts.index], counts.to_numpy()

    def share(pattern: re.Pattern[str]) -> float:
        return float(np.average([bool(pattern.fullmatch(value)) for value in values], weights=weights))

    if not values:
        return None
    numbers = sum(bool(_NUMBER.fullmatch(value)) for value in values)
    if share(_NUMBER) > 0.5 or (numbers > _MANY_VALUES and len(values) - numbers <= 3):
        words = (value for value in column.dropna().unique() if not _NUMBER.fullmatch(str(value).strip()))
        if (word := next(words, None)) is not None:
            cure = "Make that value missing, as pandas.to_numeric(errors='coerce') does."
            return f"since it holds {word!r} among its numbers, so no number in it counts as high or low. {cure}"
        return "since its numbers are text. Convert it with pandas.to_numeric." if numbers > _MANY_VALUES else None
    if share(_TIME) > 0.9:
        return f"but holds times such as {values[0]!r}. Drop it, name it with time=, or make a duration a number."
    if share(_WITH_UNIT) > 0.9 and len(values) > 2:
        return f"but holds quantities such as {values[0]!r}. Remove the unit, and convert it to numbers."
    if len(values) > max(MOST_CATEGORIES, 0.9 * weights.sum()):
        return "but its values hardly recur. Drop it, or name it with id=."
    return None
