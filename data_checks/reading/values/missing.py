"""The ways of writing that a value is missing, in folded form."""

import pyarrow as pa
import pyarrow.compute as pc

from data_checks.reading.values.cells import without

SPREADSHEET_ERRORS = frozenset(
    {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
    | {"#error!", "#nv", "#wert!", "#zahl!", "#bezug!", "#valeur!", "#n/d", "#¡valor!", "err:502"}
)
# NA is Namibia or North America as often as it is a gap.
NO_CONTEXT = SPREADSHEET_ERRORS | {"", "?", "null", "nan", "n/a", "<na>", "\\n"}
NO_CATEGORY = NO_CONTEXT | {"na", "n.a."}
# These can name a category, but never a quantity.
NO_QUANTITY = NO_CATEGORY | {"none", "nil", "nat", "-nan", "missing", "-", "--", "–", "—", "."}

_NO_QUANTITY = pa.array(sorted(NO_QUANTITY))


def present(text: pa.Array) -> pa.Array:
    """The text of quantities, trimmed, and null where it says that the value is missing."""
    trimmed = pc.utf8_trim_whitespace(text)
    return without(trimmed, pc.is_in(pc.ascii_lower(trimmed), _NO_QUANTITY))
