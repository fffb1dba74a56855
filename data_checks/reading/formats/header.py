"""Finding the header, or that there is none, among the first rows of a text file or a sheet."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np
import pyarrow as pa

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks import limits
from data_checks.limits import check_width
from data_checks.reading.formats.files import EmptyFileError
from data_checks.reading.options import ReadOptions
from data_checks.reading.values.cells import listing
from data_checks.reading.values.missing import NO_QUANTITY
from data_checks.reading.values.numbers import looks_like_number
from data_checks.reading.values.times import looks_like_date
from data_checks.reading.values.units import looks_like_unit

SAMPLE_ROWS = 200
_MOST_SUBHEADERS = 3
_ROWS_TO_JUDGE_BY = 30
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DIGIT = re.compile("[0-9]")
_RULE = re.compile(r"(?=.*?[-=]{4})[-=+: ]*")
_TYPE = re.compile(r"(u?int|float)\d*|integer|double|long|real|numeric|number|decimal|datetime|utc|avg|max|smp")
Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    names: list[str]
    first_data_row: int
    present: bool
    notices: tuple[str, ...] = ()


def find_header(name: str, rows: Sequence[Row], options: ReadOptions, wanted: Collection[str]) -> Header:
    """`rows` has no blank row. `wanted` holds folded names, which mark the header if a row has them."""
    if not rows:
        raise EmptyFileError(f"{name} is empty. Give a file with a header and at least one row.")
    check_width(name, max(map(len, rows)))
    top = _row_with_names(rows, {*wanted, *map(fold, options.columns)})
    if top is None:
        top = _first_row_below_title(rows)
        if options.header is not False and _stands_above_header(rows[top:], wanted):
            top += 1
        present = options.header
        if present is None:
            present = _is_header(name, rows[top], rows[top + 1 :])
        if not present:
            return _without_header(name, rows, top, options.columns)
    elif options.header is False and not all(map(_could_be_name, rows[top])):
        return _without_header(name, rows, _first_row_below_title(rows), options.columns)
    names, first = [tidy(cell.replace("\ufeff", "")) for cell in rows[top]], top + 1
    while first <= top + _MOST_SUBHEADERS and first < len(rows) and _is_subheader(rows[first], rows[first + 1 :]):
        first += 1
    notices = tuple(
        f"{name}: a row under the header describes the columns, and is skipped: {listing(list(filter(None, row)), 4)}."
        for row in rows[top + 1 : first]
    )
    return Header(names, first, present=True, notices=notices)


def quantity_columns(rows: Sequence[Row]) -> list[int]:
    """The positions of the columns that hold numbers or dates, going by the first rows."""
    rows = rows[:_ROWS_TO_JUDGE_BY]
    cells = [(at, cell) for row in rows for at, cell in enumerate(row) if cell.strip().lower() not in NO_QUANTITY]
    places = np.array([at for at, _ in cells], dtype=int)
    found = np.bincount(places, _quantities([cell for _, cell in cells]))
    return np.flatnonzero(found > 0.8 * np.bincount(places)).tolist()


def heads_quantities(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row has nothing but words, all different, and one of them stands over numbers or dates."""
    words = {at: word for at, cell in enumerate(row) if (word := fold(cell)) not in NO_QUANTITY}
    is_distinct = len(set(words.values())) > len(words) / 2
    return is_distinct and all_words(row) and not words.keys().isdisjoint(quantity_columns(below))


def _stands_above_header(rows: Sequence[Row], wanted: Collection[str]) -> bool:
    """Whether the first row only numbers the columns, gives their units or is a title, and the second names them."""
    if len(rows) < 3 or not all_words(rows[1]) or not heads_quantities(rows[1], rows[2:]):
        return False
    has_wanted = [any(fold(cell) in wanted for cell in row) for row in rows[:2]]
    if any(has_wanted):
        return not has_wanted[0]
    first, second = ([cell for cell in row if fold(cell) not in NO_QUANTITY] for row in rows[:2])
    if all(_quantities(first)):
        return True
    is_title = not all_words(rows[0]) and _is_subheader(rows[2], rows[3:])
    return not _describe(second) and (_describe(first) or is_title)


def _is_subheader(row: Row, below: Sequence[Row]) -> bool:
    """Units, types, a rule or the columns' numbers. A row of error codes is none of these, and must be decided."""
    cells = [cell.strip() for cell in row[: used_width(row)]]
    if _RULE.fullmatch(" ".join(cells)):
        return True
    if len(cells) > 2 and any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1)):
        # Only a column without any other number shows that these are no values.
        columns = ([other[at] for other in below if at < len(other)] for at in range(len(cells)))
        return any(len(column) > 2 and all(map(str.strip, column)) and _no_numbers(column) for column in columns)
    if not all_words(row):
        return False
    words = {at: cell for at, cell in enumerate(cells) if fold(cell) not in NO_QUANTITY}
    rows = [other for other in below[:_ROWS_TO_JUDGE_BY] if any(map(_DIGIT.search, other)) and other != row]
    if any(other[at].strip() == word for other in rows for at, word in words.items() if at < len(other)):
        return False
    over = {at: words[at] for at in quantity_columns(rows) if at in words}
    # However many sensors fail, a row has its time.
    last = pa.array([cell for at, cell in enumerate(rows[-1] if rows else ()) if at in over], pa.string())
    return _describe(list(over.values())) or (bool(looks_like_date(last).any()) and len(set(words.values())) > 1)


def _no_numbers(cells: Sequence[str]) -> bool:
    text = pa.array([cell.strip() for cell in cells], pa.string())
    return not looks_like_number(text).any() and not any(fold(cell) in NO_QUANTITY for cell in cells)


def _describe(cells: Sequence[str]) -> bool:
    """Whether half of these cells name a unit or a type."""
    return 0 < len(cells) <= 2 * sum(looks_like_unit(cell) or bool(_TYPE.fullmatch(fold(cell))) for cell in cells)


def used_width(row: Row) -> int:
    """The number of cells, less the blank ones at the end."""
    return next((at + 1 for at in reversed(range(len(row))) if row[at].strip()), 0)


def _filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip())


def _could_be_name(cell: str) -> bool:
    return not cell.strip().lstrip("-").replace(".", "").isdigit()


def _row_with_names(rows: Sequence[Row], wanted: set[str]) -> int | None:
    if not wanted:
        return None
    matches = []
    for row in rows[: limits.MAX_TITLE_ROWS + 1]:
        matches.append(len(wanted.intersection(map(fold, row))))
        if matches[-1] == len(wanted) > 1:
            break
    # One name alone may as well be a title or a value.
    return matches.index(max(matches)) if max(matches) > max(1, len(wanted) / 2) else None


def _first_row_below_title(rows: Sequence[Row]) -> int:
    body = rows[len(rows) // 2 :]
    width, filled = median_high(map(used_width, body)), median_high(map(_filled, body))
    for at, row in enumerate(rows[: limits.MAX_TITLE_ROWS + 1]):
        is_comment = row[0].startswith("#") and len(row) != median_high(map(len, body))
        if is_comment or _filled(row) <= filled / 2:
            continue
        if (
            used_width(row) >= width
            or not any(used_width(below) >= width and all_words(below) for below in rows[at + 1 : at + 6])
            or all_words(body[-1])
        ):
            return at
    return 0


def _quantities(cells: Sequence[str]) -> list[bool]:
    text = pa.array([cell.strip() for cell in cells], pa.string())
    return (looks_like_number(text) | looks_like_date(text)).tolist()


def has_plain_number(row: Row) -> bool:
    return any(_PLAIN_NUMBER.fullmatch(cell.strip()) for cell in row)


def all_words(row: Row) -> bool:
    return not (has_plain_number(row) or any(_quantities(row)))


def _is_header(name: str, row: Row, below: Sequence[Row]) -> bool:
    cells = [fold(cell) for cell in row]
    quantities = _quantities(row)
    known = [at for at, cell in enumerate(cells) if cell not in NO_QUANTITY]
    if not any(quantities):
        recurring = [any(at < len(other) and fold(other[at]) == cells[at] for other in below) for at in known]
        # Words that all recur below are data, unless they are the header again among numbers.
        return (
            not recurring
            or not all(recurring)
            or (any(list(map(fold, other)) == cells for other in below) and not all(map(all_words, below)))
        )
    numbers = [cells[at] for at in known if quantities[at]]
    counts_up = any(numbers == [str(start + at) for at in range(len(numbers))] for start in (0, 1))
    words_over_numbers = not {at for at in known if not quantities[at]}.isdisjoint(quantity_columns(below))
    if words_over_numbers and len({cells[at] for at in known}) == len(known) and not _has_fraction(numbers):
        return True
    if words_over_numbers or (counts_up and len(numbers) > 2):
        raise InputError(f"{name}: the first row may be a header or data. Set `data.header` to true or false.")
    return False


def _has_fraction(numbers: Sequence[str]) -> bool:
    return any(
        number.lstrip("-").replace(",", ".").replace(".", "", 1).isdigit() and not number.isdigit()
        for number in numbers
    )


def _without_header(name: str, rows: Sequence[Row], top: int, columns: Sequence[str]) -> Header:
    # A first row with many blanks is data, not a title.
    while top and len(rows[top - 1]) == len(rows[top]) and not all_words(rows[top - 1]):
        top -= 1
    width = len(rows[top])
    if not columns:
        return Header([f"column_{at + 1}" for at in range(width)], top, present=False)
    if used_width(rows[top]) > len(columns):
        raise InputError(
            f"{name} has {used_width(rows[top])} columns, but `data.columns` names {len(columns)}. "
            "Name them all, in the file's order."
        )
    return Header([tidy(column) for column in columns[:width]], top, present=False)
