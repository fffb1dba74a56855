"""The ways of writing that a value is missing, in folded form."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.names import tidy
from data_checks.reading.values.cells import as_text, blanked, is_typed, to_mask, without

SPREADSHEET_ERRORS = frozenset(
    {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
    | {"#error!", "#nv", "#wert!", "#zahl!", "#bezug!", "#valeur!", "#n/d", "#¡valor!", "err:502"}
)
# NA is Namibia or North America as often as it is a gap.
NO_CONTEXT = SPREADSHEET_ERRORS | {"", "?", "null", "nan", "n/a", "<na>", "\\n"}
NO_CATEGORY = NO_CONTEXT | {"na", "n.a."}
# These can name a category, but never a quantity.
NO_QUANTITY = NO_CATEGORY | {"none", "nil", "nat", "-nan", "missing", "-", "--", "–", "—", "."}
# These are missing only once `data.missing_values` says so, since a state may be news in itself.
STATES_WITHOUT_VALUE = frozenset(
    {"unavailable", "not available", "unknown", "undefined", "no data", "nodata", "no value", "offline", "(empty)"}
    | {"(null)", "(none)", "---", "[n/a]", "[not supported]"}
)

_NO_QUANTITY = pa.array(sorted(NO_QUANTITY))


def present(text: pa.Array) -> pa.Array:
    """The text of quantities, trimmed, and null where it says that the value is missing."""
    trimmed = pc.utf8_trim_whitespace(text)
    return without(trimmed, pc.is_in(pc.ascii_lower(trimmed), _NO_QUANTITY))


class ListedValues:
    """Blanks the cells that hold one of the user's `data.missing_values`, be it a word or a number such as -999."""

    def __init__(self, values: Iterable[str]) -> None:
        words = [tidy(value) for value in values]
        self._words = pc.utf8_lower(pa.array(words, pa.string()))
        self._numbers = [float(word) for word in words if re.fullmatch(r"[-+]?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?", word)]

    def __call__(self, cells: pa.Array) -> pa.Array:
        if not len(self._words):
            return cells
        if is_typed(cells):
            listed = np.isin(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), self._numbers)
        else:
            text = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(cells)))
            if self._numbers:
                text = pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1")
            listed = to_mask(pc.is_in(text, self._words))
        return blanked(cells, listed) if listed.any() else cells
