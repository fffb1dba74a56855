"""Lengths of time that are written in several parts."""

from string import digits

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_AMOUNT = r"\d+([.,]\d+)?"
_ON_A_CLOCK = r"((\d+( days?,? |d ?|[.:-]))?(\d\d?|[1-9]\d{2,4}):)?\d{1,3}:[0-5]\d([.,]\d+)?"
_IN_WORDS = rf"{_AMOUNT} ?[dhms][a-z]*(,? ?{_AMOUNT} ?[hms][a-z]*)+"
# pandas takes too much: 5 for nanoseconds, and the month P1M for a minute.
_DURATION = rf"^-?({_ON_A_CLOCK}|{_IN_WORDS}|p\d+d|p(\d+d)?t({_AMOUNT}[hms])+)$"
_RESPELLINGS = {
    r"(\d),": r"\1.",  # pandas drops a decimal comma.
    r"^(-?)(\d+:[\d.]+)$": r"\10:\2",  # A spreadsheet's mm:ss.
    r"^(-?\d+)(?:[.:-]|d ?)(\d+):(\d+):(.+)": r"\1d\2h\3m\4s",  # Days as Windows and Slurm write them.
    r"\bpt?|(hr|min|sec)s": r"\1",  # pandas reads PT1.5H as 5 hours, and knows no "mins".
    r"d(ays?|t)?": "D",
}


def read_durations(text: pa.Array) -> np.ndarray:
    """Seconds, and NaN for other text. One number with one unit, such as `5 s`, is other text."""
    lower = pc.ascii_lower(text)
    found = pc.if_else(pc.match_substring_regex(lower, _DURATION), lower, None)
    # pandas is slow, so it gets each value once, and a clock without its fraction, which seldom repeats.
    has_fraction = pc.match_substring_regex(found, r"^\d.*:\d\d[.,]")
    fractions = pc.replace_substring_regex(pc.if_else(has_fraction, found, "0"), ".*[.,]", ".").cast(pa.float64())
    coded = pc.if_else(has_fraction, pc.ascii_rtrim(pc.ascii_rtrim(found, digits), ".,"), found).dictionary_encode()
    spelt = coded.dictionary
    for pattern, replacement in _RESPELLINGS.items():
        spelt = pc.replace_substring_regex(spelt, pattern, replacement)
    seconds = pd.to_timedelta(spelt.to_numpy(zero_copy_only=False), errors="coerce").total_seconds()
    return np.append(seconds, np.nan)[coded.indices.fill_null(-1).to_numpy()] + fractions.fill_null(0).to_numpy()
