"""Times as servers and dashboards spell them: a date in one of a few orders, a clock, and a zone."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_checks.reading.values.cells import to_mask

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.|日)?"
_CLOCK = (
    r"(?P<hour>\d\d?)[:._-](?P<minute>\d\d)(?:[:._-](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,12}))?)?"
    r"[ \x{a0}\x{202f}]?(?P<half>[ap]\.?m\.?)?"
)
_COMPACT_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,12}))?"
# What follows an offset only repeats it: "+0100 CET", "+01:00[Europe/Paris]", "GMT+0100 (Central European Time)".
_ZONE = r" ?(?P<zone>(?:(?:GMT|UTC) ?)?[+-]\d\d?(?::?\d\d)?|[a-z]+(?:/[a-z_-]+)*)?"
_REMARK = r"(?: [a-z]{3,5}| [+-]\d{2,4})??(?: m=\S+| ?\(.*\)|\[.*\])?"
_BEFORE_CLOCK = r"(?:[T_:.-]|,? +(?:@ |at |--? )?|,|@)"
_DATES = (
    rf"(?P<year>\d{{4}})[./:_年-] ?(?P<month>\d\d?|{MONTH})[./:_月-] ?{_DAY}",
    rf"{_DAY}[ /-]*(?P<month>{MONTH})[ ,/-]*(?P<year>\d{{4}}|\d\d)",
    rf"(?P<month>{MONTH})[ /-]*{_DAY}[ ,/-]+(?P<year>\d{{4}})",
    r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
)
_FORMS = [
    rf"(?i)^\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{form}\]?$"
    for form in (
        *(f"{date}{_BEFORE_CLOCK}{_CLOCK}{_ZONE}{_REMARK}" for date in _DATES),
        *(f"{date}[T _-]{_COMPACT_CLOCK}{_ZONE}" for date in (_DATES[0], _DATES[3])),
        rf"(?P<month>{MONTH}) +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        *_DATES[:3],
    )
]
LOG_TIME = "|".join(re.sub(r"\?P<\w+>", "?:", form) for form in _FORMS)
# Left out are the names that several zones share, such as CST, IST and BST.
_HOURS_AHEAD = {"": 0, "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_HOURS_AHEAD |= {"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12}
_HOURS_AHEAD |= {"NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_UNIT = "datetime64[us]"


def read_log_times(text: pa.Array) -> np.ndarray:
    """In UTC, and NaT for text of another form, for a date that does not exist, and for an unknown zone."""
    times, waiting = np.full(len(text), "NaT", _UNIT), np.arange(len(text))
    for form in _FORMS:
        if (fits := to_mask(pc.match_substring_regex(text, form))).any():
            times[waiting[fits]] = _assemble(pc.extract_regex(text.filter(fits), form))
            text, waiting = text.filter(~fits), waiting[~fits]
        if not len(waiting):
            break
    return times


def _assemble(found: pa.StructArray) -> np.ndarray:
    def text(name: str) -> pa.Array:
        return found.field(name) if name in found.type.names else pa.repeat("", len(found))

    def number(digits: pa.Array) -> np.ndarray:
        return pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()

    year, day, hour, minute, second = (number(text(name)) for name in ("year", "day", "hour", "minute", "second"))
    year = np.where(to_mask(pc.equal(pc.utf8_length(text("year")), 2)), (year + 30) % 100 + 1970, year)
    months = text("month").dictionary_encode()
    month = np.array([_month(name) for name in months.dictionary.to_pylist()])[months.indices.to_numpy()]
    half = pc.ascii_lower(text("half"))
    in_halves = to_mask(pc.not_equal(half, ""))
    hour = np.where(in_halves & (hour <= 12), hour % 12 + 12 * to_mask(pc.starts_with(half, "p")), hour)
    micros = number(pc.utf8_slice_codeunits(pc.utf8_rpad(text("fraction"), 6, "0"), 0, 6))

    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (dates.astype(first.dtype) == first) & (month >= 1) & (month <= 12) & (year > 1) & (year < 9999)
    exists &= (hour < 24) & (minute < 60) & (second <= 60)
    clock = (((hour * 60 + minute) * 60 + second) * 10**6 + micros).astype("timedelta64[us]")
    return _in_utc(np.where(exists, dates + clock, np.datetime64("NaT", "us")), text("zone"))


def _month(name: str) -> int:
    return int(name) if name.isdigit() else _MONTHS.index(name[:3].casefold()) + 1


def _in_utc(times: np.ndarray, zones: pa.Array) -> np.ndarray:
    coded = zones.dictionary_encode()
    names, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    shifted = times - np.array([_minutes_ahead(name) for name in names], "timedelta64[m]")[codes]
    for code in (code for code, name in enumerate(names) if "/" in name):
        try:
            zone = ZoneInfo(names[code])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            break
        local = pd.DatetimeIndex(times[codes == code]).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        shifted[codes == code] = local.tz_convert(None).to_numpy(_UNIT)
    return shifted


def _minutes_ahead(zone: str) -> int | None:
    if offset := re.search(r"([+-])(\d\d??):?(\d\d)?$", zone):
        minutes = 60 * int(offset[2]) + int(offset[3] or 0)
        return None if minutes > 14 * 60 else minutes if offset[1] == "+" else -minutes
    return 60 * _HOURS_AHEAD[zone.upper()] if zone.upper() in _HOURS_AHEAD else None
