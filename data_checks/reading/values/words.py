"""Categories, contexts, flags and ids."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.names import FALSE_WORDS, TRUE_WORDS, tidy
from data_checks.reading.values.cells import COLUMN, CellError, as_text, refuse_first, to_mask
from data_checks.reading.values.missing import NO_QUANTITY, SPREADSHEET_ERRORS

_FLAGS = dict.fromkeys(TRUE_WORDS, 1.0) | dict.fromkeys(FALSE_WORDS, 0.0) | dict.fromkeys(NO_QUANTITY, np.nan)
_FLAGS |= {"1,0": 1.0, "0,0": 0.0, "1,00": 1.0, "0,00": 0.0}


def spellings(cells: pa.Array) -> tuple[np.ndarray, list[str]]:
    """A code for each cell, and the tidy text of each code. A null is empty text."""
    coded = as_text(cells).dictionary_encode(null_encoding="encode")
    return coded.indices.to_numpy(), [tidy(value) for value in coded.dictionary.to_pylist()]


def read_words(cells: pa.Array, missing: frozenset[str]) -> pd.Series:
    codes, words = spellings(cells)
    known = pa.array([None if word.casefold() in missing else word for word in words], pa.large_string())
    return pd.Series(known.take(codes), dtype="str")


def read_flags(cells: pa.Array) -> np.ndarray:
    if pa.types.is_boolean(cells.type):
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    codes, words = spellings(cells)
    flags = np.array([_FLAGS.get(word.casefold(), -1.0) for word in words])[codes]
    if (flags == -1).any():
        refuse_first(
            flags == -1,
            as_text(cells),
            "is not 0/1, true/false or yes/no. Correct it, or if it means that the value is missing, list it in "
            f"`data.missing_values`. To train on the column as categories, set `data.features.{COLUMN}` to category.",
        )
    return flags


def read_ids(cells: pa.Array) -> pd.Series:
    text = as_text(cells).fill_null("")
    odd = pc.invert(pc.ascii_is_alnum(text))
    if pc.any(odd).as_py():
        odd = pc.match_substring_regex(text, r"^$|[^!-~]|\.0+$|^#|\+")
    if pc.any(odd).as_py():
        tidied = pa.array([tidy(value) for value in text.filter(odd).to_pylist()], pa.string())
        text = pc.replace_with_mask(text, odd, tidied)
        blank = to_mask(pc.is_in(pc.ascii_lower(text), pa.array(["", *SPREADSHEET_ERRORS])))
        if blank.any():
            raise CellError(blank, "the id is blank. Give every row an id, or unset `data.id`.")
        refuse_first(
            pc.match_substring_regex(text, r"^\d([.,]\d+)?[eE]\+\d+$"),
            text,
            "is an id that was rounded as a number, and has lost digits. Export the column again as text.",
        )
    return pd.Series(text, dtype="str")
