"""Times, in UTC: dates as people write them, and numbers that give an order."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.log import log
from data_checks.reading.values.cells import (
    AmbiguityError,
    Survey,
    as_text,
    is_numeric,
    read_tolerantly,
    refuse_first,
    to_mask,
    without,
)
from data_checks.reading.values.log_times import LOG_TIME, MONTH, read_log_times
from data_checks.reading.values.missing import present
from data_checks.reading.values.numbers import NumberReader, looks_like_number

_UTC = pa.timestamp("us", "UTC")
_DAY_AND_MONTH = (
    r"^\[?(?P<first>\d\d?)[./-] ?(?P<second>\d\d?)[./-] ?(?P<year>\d{4}|\d\d)"
    r"(?P<clock>\.?[ T,].*|[-_:.@]\d\d?[-_:.]\d\d.*|)$"
)
_DATE = (
    rf"(?i)^\d{{4}}[./-]\d\d?[./-]\d\d?([ T]|$)|^\d{{8}}T\d|{_DAY_AND_MONTH}"
    rf"|^([a-z]+,? )?(\d\d?(st|nd|rd|th|\.)?[ /-]?{MONTH}|{MONTH} +\d\d?(st|nd|rd|th)?),?[ /-]?\d\d"
)
_COMPACT_DATES = {"%Y%m%d": 1, "%Y%m%d%H%M": 10**4, "%Y%m%d%H%M%S": 10**6}
_SPREADSHEET_DAYS = (36_526, 54_789)
"""The years 2000 to 2049, as a spreadsheet counts them."""
_LARGEST = 9e18


def looks_like_date(text: pa.Array) -> np.ndarray:
    found = to_mask(pc.match_substring_regex(text, _DATE))
    # The long pattern is slow to compile, and most cells are too plain for it.
    rest = ~found & to_mask(pc.match_substring_regex(text, r"\d\d[^\d]+\d\d?[^\d]+\d|^\d{8}[ _-]\d{6}"))
    if rest.any():
        found[rest] = to_mask(pc.match_substring_regex(text.filter(rest), LOG_TIME))
    return found


def _day_and_month(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The two leading numbers of dates such as 01/02/2026; 0 for other spellings."""
    # To extract is far slower than to match, and few of the dates' starts differ.
    others = pc.invert(pc.match_substring_regex(text, _DAY_AND_MONTH))
    starts = pc.utf8_slice_codeunits(without(text, others), 0, 8).dictionary_encode()
    parts = pc.extract_regex(starts.dictionary, r"(?P<first>\d+)\D+(?P<second>\d+)").take(starts.indices)
    first, second = (pc.struct_field(parts, at).cast(pa.int8()).fill_null(0).to_numpy() for at in (0, 1))
    return first, second


def _parse_freely(text: str) -> datetime | None:
    # In "GMT+1" people mean an hour ahead; the parser would follow POSIX and go an hour back.
    text = re.sub(r"(?:GMT|UTC) ?(?=[+-]\d)", "", text)
    if not re.search(_DATE, text) or (re.search(MONTH, text, re.I) and not _has_year(text)):
        return None
    # The parser would take the minutes of 14.30 for a fraction, and a zone's name for this machine's own.
    if re.search(r"[ T]\d\d?\.\d\d(\.\d\d)?( |$)(?!\d{4})|:\d\d (?![AP]M|UTC|GMT)[A-Z]{3,5}\b", text):
        return None
    with suppress(ValueError, OverflowError):
        moment = pd.Timestamp(text)
        return (moment.tz_convert(UTC) if moment.tzinfo else moment.tz_localize(UTC)).floor("us")
    return None


def _has_year(text: str) -> bool:
    return len(re.findall(r"\d+", re.sub(r"\d\d?(:\d\d)+([.,]\d+)?|\s[+-]\d{4}", " ", text))) >= 2


def _why(text: str) -> str:
    cure = "Write it like 2026-01-31 14:30:00 or 2026-01-31T14:30+01:00."
    if re.search(MONTH, text, re.I) and re.search(r"\d", text) and not _has_year(text):
        return f": it has no year. {cure}"
    if re.fullmatch(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", text, re.I):
        return f": it is a time of day alone. {cure}"
    if zone := re.search(r"\d ?(?:[AP]M )?(?![AP]M|UTC|GMT)([A-Z]{3,5})(?: \d{4})?$", text):
        return f": the zone {zone[1]} is unknown, or names several. Write its offset instead, such as +01:00."
    return f". {cure}"


class TimeReader:
    """Reads the times of one file. A time without a zone is taken as UTC."""

    def __init__(self, day_first: bool | None, numbers: NumberReader, survey: Survey) -> None:
        self.day_first = day_first
        self._surveyed = False
        self._numbers = numbers
        self._survey = survey

    def __call__(self, cells: pa.Array) -> pd.Series:
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            times = cells.cast(_UTC, safe=False)
        elif self._is_numeric:
            times = self._from_numbers(cells)
        else:
            times = self._from_text(present(as_text(cells)))
        return times.to_pandas().astype("datetime64[us, UTC]")

    @cached_property
    def _is_numeric(self) -> bool:
        for cells in self._survey():
            if is_numeric(cells):
                return True
            if len(text := present(as_text(cells[:200])).drop_null()) < 100:
                text = present(as_text(cells)).drop_null()
            if len(text):
                return bool(looks_like_number(text[:100]).mean() > 0.5)
        return False

    def _from_numbers(self, cells: pa.Array) -> pa.Array:
        numbers = self._numbers(cells)
        unknown = np.isnan(numbers)
        if (too_large := np.abs(numbers) > _LARGEST).any():
            refuse_first(too_large, as_text(cells), "is too large for a time. Correct it or leave it blank.")
        unit = self._unit
        if isinstance(unit, str):
            return pa.array(_compact_dates(numbers, unit)).cast(_UTC)
        return pa.array(np.round(np.nan_to_num(numbers) * unit).astype(np.int64), mask=unknown).cast(_UTC)

    @cached_property
    def _unit(self) -> float | str:
        """Microseconds in one unit, or the format of dates like 20260131. One for a file keeps its order."""
        least, largest, formats = np.inf, 0.0, dict(_COMPACT_DATES)
        for cells in self._survey():
            try:
                numbers = read_tolerantly(self._numbers, cells)[0]
            except AmbiguityError:
                break  # It is raised again, with the right row, when its batch is read.
            numbers = numbers[np.abs(numbers) <= _LARGEST]
            least, largest = numbers.min(initial=least), np.abs(numbers).max(initial=largest)
            formats = {
                form: scale
                for form, scale in formats.items()
                if ((numbers >= 19_700_101 * scale) & (numbers < 21_000_101 * scale) & (numbers % 1 == 0)).all()
                and _compact_dates(numbers, form).notna().all()
            }
        if formats:
            return next(iter(formats))
        if _SPREADSHEET_DAYS[0] <= least <= largest < _SPREADSHEET_DAYS[1]:
            log.warning(
                f"Times such as {least:g} are read as a counter, which gives an order but no dates. If they are a "
                "spreadsheet's dates, format the cells of `data.time` as dates and save again."
            )
        return 1e6 if largest < 1e11 else 1e3 if largest < 1e14 else 1.0 if largest < 1e17 else 1e-3

    def _from_text(self, text: pa.Array) -> pa.Array:
        for iso in (pa.timestamp("us"), _UTC):
            with suppress(pa.ArrowInvalid):
                text[:20].cast(iso)
                return text.cast(iso).cast(_UTC)
        coded = self._year_first(text).dictionary_encode()
        # Without this, a stray 2026 or "now" would pass for a date.
        dates = without(coded.dictionary, pa.array(~looks_like_date(coded.dictionary))).to_pandas()
        times = pd.to_datetime(dates, format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
        if (odd := times.isna() & dates.notna()).any():
            times[odd] = pd.DatetimeIndex(read_log_times(pa.array(dates[odd], pa.string())), tz=UTC)
        if (odd := times.isna() & dates.notna()).any():
            times[odd] = pd.Series(map(_parse_freely, dates[odd]), dates.index[odd], "datetime64[us, UTC]")
        parsed = pa.array(times, _UTC).take(coded.indices)
        if (unread := to_mask(pc.and_(parsed.is_null(), text.is_valid()))).any():
            refuse_first(unread, text, f"is not a date that can be read{_why(text[int(unread.argmax())].as_py())}")
        return parsed

    def _year_first(self, text: pa.Array) -> pa.Array:
        first, second = _day_and_month(text)
        if not first.any():
            return text
        if not self._surveyed:
            self.day_first, self._surveyed = self._find_order(), True
        if self.day_first is None:
            refuse_first(
                (first != second) & (first <= 12) & (second <= 12),
                text,
                "may have the day or the month first, and no other date tells which. "
                "Set `data.day_first` to true or false.",
                AmbiguityError,
            )
        else:
            refuse_first(
                (second if self.day_first else first) > 12,
                text,
                f"does not have the {'day' if self.day_first else 'month'} first, as earlier dates or "
                "`data.day_first` have it. Write all dates alike.",
            )
        order = r"\3-\2-\1\4" if self.day_first else r"\3-\1-\2\4"
        text = pc.replace_substring_regex(text, _DAY_AND_MONTH, order)
        text = pc.replace_substring_regex(text, r"^([7-9]\d-\d)", r"19\1")
        return pc.replace_substring_regex(text, r"^([0-6]\d-\d)", r"20\1")

    def _find_order(self) -> bool | None:
        """What the file proves comes before the setting, which may stem from a file of another locale."""
        for cells in self._survey():
            first, second = _day_and_month(present(as_text(cells)))
            telling = (first > 12) != (second > 12)
            if telling.any():
                return bool(first[telling.argmax()] > 12)
        return self.day_first


def _compact_dates(numbers: np.ndarray, form: str) -> pd.Series:
    return pd.to_datetime(pd.Series(numbers).astype("Int64").astype("str"), format=form, errors="coerce")
