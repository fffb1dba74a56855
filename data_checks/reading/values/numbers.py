"""Numbers, with either decimal mark and the usual thousands separators."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_checks.reading.values.cells import (
    COLUMN,
    MIXED,
    AmbiguityError,
    CellError,
    Survey,
    as_text,
    is_typed,
    refuse_first,
    to_mask,
    without,
)
from data_checks.reading.values.durations import read_durations
from data_checks.reading.values.missing import present
from data_checks.reading.values.units import PLAIN, UNIT, factor

HEXADECIMAL = r"^0[xX][0-9a-fA-F]{1,16}$"
_GROUPING = " \u00a0\u202f\u2009'’"
_OTHER_MARK = {".": ",", ",": "."}
_RESPELLINGS = (
    ("−", "-"),
    ("∞", "inf"),
    (r"(?i)^true$", "1"),
    (r"(?i)^false$", "0"),
    (r"^'|^=?\"|\"$", ""),
    (r"[\s\x{a0}]*[$€£¥₹][\s\x{a0}]*", ""),
    (r"^\((\d.*)\)$", r"-\1"),
    (r"^(\d[\d.,]*)-$", r"-\1"),
)


def _pattern(mark: str) -> str:
    group, point = f"[{_GROUPING}{_OTHER_MARK[mark]}]", re.escape(mark)
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"(?i)^[+-]?(({whole}({point}\d*)?|{point}\d+)(e[+-]?\d+)?|inf|infinity)$"


def _fits(text: pa.Array, mark: str) -> pa.Array:
    return pc.match_substring_regex(text, _pattern(mark))


def _bare(text: pa.Array) -> pa.Array:
    """Without missing-value words, currency signs and accountants' ways of writing a minus."""
    text = present(text)
    if pc.any(pc.match_substring_regex(text, r"[^\d.,-]|-$")).as_py():
        # Only full-width forms are mapped: NFKC would also turn 10² into 102.
        wide = pc.match_substring_regex(text, r"^[\x{ff0b}-\x{ff19}\d.,+-]+$")
        text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
        for pattern, replacement in _RESPELLINGS:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _written(cells: pa.Array) -> pa.Array:
    """The cells that are text, as opposed to typed numbers."""
    if cells.type == MIXED:
        return without(cells.field("text"), cells.field("number").is_valid())
    return as_text(cells)


def looks_like_number(text: pa.Array) -> np.ndarray:
    bare = _bare(text)
    return to_mask(pc.match_substring_regex(bare, "|".join([_pattern("."), _pattern(","), HEXADECIMAL])))


def split_unit(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each value without its unit; and the unit, or null."""
    if not pc.any(pc.match_substring_regex(text, r"[^0-9.,+-]")).as_py():
        return text, pa.nulls(len(text), text.type)
    number = rf"[-+−]?[\d.,][\d.,{_GROUPING}]*?(?:[eE][-+]?\d+)?"
    parts = pc.extract_regex(text, rf"^(?P<amount>{number})[ \x{{a0}}\x{{202f}}]?(?P<unit>{UNIT})$")
    amounts, units = pc.struct_field(parts, "amount"), pc.struct_field(parts, "unit")
    has_none = pa.array(looks_like_number(text) | ~looks_like_number(amounts))
    return pc.if_else(has_none, text, amounts), without(units, has_none)


def _without_hexadecimals(text: pa.Array) -> pa.Array:
    found = pc.match_substring_regex(text, HEXADECIMAL).fill_null(False)
    decimals = [str(int(value, 16)) for value in text.filter(found).to_pylist()]
    return pc.replace_with_mask(text, found, pa.array(decimals, text.type))


class NumberReader:
    """Reads the numbers of one file. The first value that fits only one decimal mark settles it for all."""

    def __init__(self, decimal: str | None, survey: Survey, comma_is_likely: bool = False) -> None:
        self._mark = decimal
        self._survey = survey
        self._surveyed = decimal is not None
        self._comma_is_likely = comma_is_likely

    def __call__(self, cells: pa.Array) -> np.ndarray:
        if pa.types.is_decimal(cells.type):
            # Arrow's direct cast is not correctly rounded.
            numbers = cells.cast(pa.string()).cast(pa.float64())
        elif is_typed(cells):
            numbers = cells.cast(pa.float64(), safe=False)
        elif cells.type == MIXED:
            numbers = pc.coalesce(cells.field("number"), self._parse(_written(cells)))
        else:
            numbers = self._parse(as_text(cells))
        return numbers.to_numpy(zero_copy_only=False)

    def _parse(self, text: pa.Array) -> pa.Array:
        if not self._surveyed and any(map(len, _with_marks(text))):
            self._mark, self._surveyed = self._find_mark(), True
        if self._mark == "." or not self._surveyed:
            # A failing cast is slow, so a few cells go first.
            with suppress(pa.ArrowInvalid):
                text[:200].cast(pa.float64())
                return text.cast(pa.float64())
            with suppress(pa.ArrowInvalid):
                present(text[:200]).cast(pa.float64())
                return present(text).cast(pa.float64())
        return self._parse_spelled(text)

    def _parse_spelled(self, text: pa.Array) -> pa.Array:
        coded = text.dictionary_encode()
        bare, mark = _bare(coded.dictionary), self._mark or "."

        def refuse(bad: pa.Array, problem: str, error: type[CellError] = CellError) -> None:
            refuse_first(bad.take(coded.indices), text, problem, error)

        fits = _fits(bare, mark)
        if not pc.all(fits, min_count=0).as_py():
            bare = _without_hexadecimals(bare)
            fits = _fits(bare, mark)
            strays = pc.invert(pc.or_(fits, _fits(bare, _OTHER_MARK[mark])))
            if pc.any(strays).as_py():
                refuse(strays, f"is not a number. {_cure(bare.filter(strays)[:1])}")
            refuse(
                pc.invert(fits),
                f"does not fit the decimal mark '{mark}' that holds for this file. "
                "Write all numbers alike, or set `data.decimal`.",
            )
        if self._mark is None:
            refuse(
                pc.match_substring_regex(bare, "[.,]" if self._comma_is_likely else ","),
                "may have a decimal mark or a thousands separator, and no other number tells which. "
                "Set `data.decimal` to '.' or ','.",
                AmbiguityError,
            )
        digits = pc.replace_substring_regex(bare, f"[{_GROUPING}{_OTHER_MARK[mark]}]", "")
        return pc.replace_substring(digits, mark, ".").cast(pa.float64()).take(coded.indices)

    def _find_mark(self) -> str | None:
        for cells in self._survey():
            if is_typed(cells):
                continue
            for part in _with_marks(_written(cells)):
                bare = _bare(part)
                point, comma = to_mask(_fits(bare, ".")), to_mask(_fits(bare, ","))
                if (point != comma).any():
                    return "." if (point & ~comma).sum() >= (comma & ~point).sum() else ","
        return None


def _with_marks(text: pa.Array) -> Iterator[pa.Array]:
    """The first thousand cells that have a point or a comma, and then the rest. Most often the first are enough."""
    top = text[:2000].filter(pc.match_substring_regex(text[:2000], "[.,]"))
    if len(top) >= 1000:
        yield top[:1000]
    marked = text.filter(pc.match_substring_regex(text, "[.,]"))
    if len(top) < 1000:
        yield marked[:1000]
    yield marked[1000:]


def _cure(stray: pa.Array) -> str:
    unit = split_unit(stray)[1][0].as_py() or ("s" if np.isfinite(read_durations(stray)[0]) else None)
    if unit is not None and factor(unit, PLAIN) and unit != "m":
        return f"Correct it, or if '{unit}' is short for a multiple, set `data.units.{COLUMN}` to {PLAIN}."
    if unit is not None and " " not in unit and not re.fullmatch("[a-f]", unit):
        return f"Correct it, or if the column is measured in '{unit}', set `data.units.{COLUMN}` to that."
    return (
        "Correct it, or if it means that the value is missing, list it in `data.missing_values`. "
        f"To train on the column as categories, set `data.features.{COLUMN}` to category."
    )
