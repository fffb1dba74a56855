"""When two spellings of a context, a category or a class are the same thing."""

import re
import unicodedata
from typing import Literal

import numpy as np
import pandas as pd

Kind = Literal["number", "boolean", "category"]

TRUE_WORDS = frozenset({"1", "true", "t", "yes", "y"})
FALSE_WORDS = frozenset({"0", "false", "f", "no", "n"})

_WHOLE_NUMBER_WITH_ZEROS = re.compile(r"(-?\d+)\.0+")


def tidy(value: object) -> str:
    """A value as text without stray spaces; `1.0` is `1`, and a missing value is empty.

    >>> tidy("  Upper   Ward "), tidy(1.0), tidy("007"), tidy(None), tidy("NA")
    ('Upper Ward', '1', '007', '', 'NA')
    """
    if not isinstance(value, str) and pd.isna(value) is True:
        return ""
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    whole = _WHOLE_NUMBER_WITH_ZEROS.fullmatch(text)
    return whole[1] if whole else text


def fold(value: object) -> str:
    """The form in which names are compared: tidy, and blind to letter case."""
    return tidy(value).casefold()


def distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and the tidy text of each code. Two codes may share a text."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return codes, [tidy(value) for value in values.tolist()]
