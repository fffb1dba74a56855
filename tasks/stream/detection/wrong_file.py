"""Telling a failed sensor, whose rows are worth deciding, from a file that is not what it should be."""

import pandas as pd

from cppcoad.model.model import Model
from cppcoad.names import FALSE_WORDS, TRUE_WORDS, fold
from cppcoad.series.model import SeriesModel
from data_checks.reading import Table
from data_checks.reading.values.cells import quote

_MOST_ERROR_CODES = 5


def sign_of_wrong_file(table: Table, model: Model | SeriesModel) -> str | None:
    """A sentence on why a batch's first rows must not be decided with their unreadable cells as gaps, or None."""
    if table.unread is None:
        return None
    features, cells = list(model.features.kinds), table.unread.cells
    unread = cells.columns.intersection(features)
    lost = int(cells[unread].notna().to_numpy().sum()) + len(table) * len(table.unread.absent)
    if 2 * lost > len(table) * len(features):
        return "Most of the features' values are absent or unreadable, so this may be the wrong file."
    for name, column in cells.items():
        if 2 * column.count() > len(table) and _holds_data(column.dropna(), model):
            return f"Most of {quote(name)} is data of another kind, so the columns may be shifted or in a new format."
    return None


def _holds_data(texts: pd.Series, model: Model | SeriesModel) -> bool:
    """A failed sensor repeats a few error codes. Data varies, or has the words of another column."""
    found = set(map(fold, texts.unique()))
    categories = {fold(word) for vocabulary in model.features.vocabularies.values() for word in vocabulary}
    flags = TRUE_WORDS | FALSE_WORDS
    return len(found) > _MOST_ERROR_CODES or found <= categories | flags | model.context_names.keys()
