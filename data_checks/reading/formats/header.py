"""Finding the header, or that there is none, among the first rows of a text file or a sheet."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median_high

import pyarrow as pa

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks.reading import limits
from data_checks.reading.formats.files import check_width
from data_checks.reading.options import ReadOptions
from data_checks.reading.values.missing import NO_QUANTITY
from data_checks.reading.values.numbers import looks_like_number
from data_checks.reading.values.times import looks_like_date

SAMPLE_ROWS = 200
Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    names: list[str]
    first_data_row: int
    present: bool


def find_header(name: str, rows: Sequence[Row], options: ReadOptions, wanted: Collection[str]) -> Header:
    """`rows` has no blank row. `wanted` holds folded names, which mark the header if a row has them."""
    if not rows:
        raise InputError(f"{name} is empty. Give a file with a header and at least one row.")
    check_width(name, max(map(len, rows)))
    top = _row_with_names(rows, {*wanted, *map(fold, options.columns)})
    if top is None:
        top = _first_row_below_title(rows)
        present = options.header
        if present is None:
            present = _is_header(name, rows[top], rows[top + 1 :])
        if not present:
            return _without_header(name, rows, top, options.columns)
    elif options.header is False and not all(map(_could_be_name, rows[top])):
        return _without_header(name, rows, _first_row_below_title(rows), options.columns)
    return Header([tidy(cell.replace("\ufeff", "")) for cell in rows[top]], top + 1, present=True)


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
        is_comment = row[0].startswith("#") and len(row) != len(body[0])
        if is_comment or _filled(row) <= filled / 2:
            continue
        if (
            used_width(row) >= width
            or not any(used_width(below) >= width and _all_words(below) for below in rows[at + 1 : at + 6])
            or _all_words(body[-1])
        ):
            return at
    return 0


def _quantities(cells: Sequence[str]) -> list[bool]:
    text = pa.array([cell.strip() for cell in cells], pa.string())
    return (looks_like_number(text) | looks_like_date(text)).tolist()


def _all_words(row: Row) -> bool:
    return not any(_quantities(row))


def _is_header(name: str, row: Row, below: Sequence[Row]) -> bool:
    cells = [fold(cell) for cell in row]
    quantities = _quantities(row)
    known = [at for at, cell in enumerate(cells) if cell not in NO_QUANTITY]
    if not any(quantities):
        recurring = [any(at < len(other) and fold(other[at]) == cells[at] for other in below) for at in known]
        repeated_header = any(list(other) == list(row) for other in below) and not all(map(_all_words, below))
        return repeated_header or not recurring or not all(recurring)
    numbers = [cells[at] for at in known if quantities[at]]
    counts_up = any(numbers == [str(start + at) for at in range(len(numbers))] for start in (0, 1))
    words_over_numbers = any(_column_is_numeric(below, at) for at in known if not quantities[at])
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


def _column_is_numeric(rows: Sequence[Row], at: int) -> bool:
    cells = [row[at] for row in rows[:30] if at < len(row) and fold(row[at]) not in NO_QUANTITY]
    return sum(_quantities(cells)) > 0.8 * len(cells)


def _without_header(name: str, rows: Sequence[Row], top: int, columns: Sequence[str]) -> Header:
    # A first row with many blanks is data, not a title.
    while top and len(rows[top - 1]) == len(rows[top]) and not _all_words(rows[top - 1]):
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
