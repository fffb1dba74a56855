"""A spreadsheet's row of totals, which would otherwise be scored as a glaring anomaly."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from cppcoad.errors import InputError
from cppcoad.names import fold
from data_checks.reading.values.numbers import looks_like_number

_TOTAL_WORDS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"})


def refuse_totals(place: str, last: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Raise if the last of `rows` has only numbers beside a word like Total that no other row has."""
    filled = {at: text for at, cell in enumerate(last) if (text := fold(cell))}
    at = min(filled, default=0)
    word = filled.pop(at, "")
    if word.rstrip(":") not in _TOTAL_WORDS:
        return
    only_numbers = looks_like_number(pa.array(list(filled.values()), pa.string())).all()
    has_word = [at < len(row) and fold(row[at]) == word for row in rows]
    if only_numbers and len(has_word) > 1 and sum(has_word) == 1:
        raise InputError(f"{place}: '{last[at]}' begins a row of totals, which is not data. Remove the row.")
