"""One sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from cppcoad.errors import InputError, suggest
from cppcoad.names import fold
from data_checks.limits import check_size
from data_checks.reading.formats.files import SUPPORTED, File, seekable
from data_checks.reading.formats.header import SAMPLE_ROWS, Header, find_header, used_width
from data_checks.reading.formats.source import Batch, Source, places
from data_checks.reading.formats.totals import refuse_totals
from data_checks.reading.options import ReadOptions
from data_checks.reading.values.cells import from_values, listing

Rows = list[tuple[int, list[Any]]]
_ZERO_PADDED = re.compile("00+")


class Workbook(Source):
    """A sheet is slow to parse and has at most about a million rows, so it is read once and kept."""

    def __init__(self, file: File, options: ReadOptions, wanted: Collection[str]) -> None:
        self.name = str(file)
        with _open(file, formulas=False) as book:
            sheet = self._choose_sheet(book, options, wanted)
            rows = list(_rows(sheet))
        _refuse_uncalculated(file, sheet.title, rows)
        header = self._header(rows, options, wanted)
        self.names, self.has_header, self.notices = header.names, header.present, header.notices
        self._rows = rows[header.first_data_row :]
        heading = [row for _, row in rows[: header.first_data_row] if sum(type(cell) is str for cell in row) > 1]
        if again := [number for number, row in self._rows if row in heading]:
            self.note(f"{file}, sheet row {again[0]}: the header comes again. It is skipped, here and below.")
            self._rows = [(number, row) for number, row in self._rows if row not in heading]
        for number, last in self._rows[-1:]:
            refuse_totals(f"{file}, sheet row {number}", last, (row for _, row in self._rows))

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        columns = {at: from_values([row[at] if at < len(row) else None for _, row in self._rows]) for at in positions}
        yield Batch(len(self._rows), columns, places("sheet row", [number for number, _ in self._rows]))

    def _header(self, rows: Rows, options: ReadOptions, wanted: Collection[str]) -> Header:
        texts = [["" if cell is None else str(cell) for cell in row] for _, row in rows[:SAMPLE_ROWS]]
        width = max(map(used_width, texts), default=0)
        return find_header(self.name, [(row + [""] * width)[:width] for row in texts], options, wanted)

    def _choose_sheet(self, book: Any, options: ReadOptions, wanted: Collection[str]) -> Any:
        titles = [sheet.title for sheet in book.worksheets]
        if options.sheet is not None:
            for sheet in book.worksheets:
                if fold(sheet.title) == fold(options.sheet):
                    return sheet
            raise InputError(
                f"{self.name} has no sheet '{options.sheet}', only {listing(titles)}. "
                f"Correct `data.sheet`.{suggest(options.sheet, titles)}"
            )

        def promise(sheet: Any) -> tuple[bool, int, bool, bool]:
            top = [row for _, row in islice(_rows(sheet), SAMPLE_ROWS)]
            names = max((len(set(map(fold, row)).intersection(wanted)) for row in top), default=0)
            is_table = sum(sum(cell is not None for cell in row) > 1 for row in top) > 1
            return bool(top), names, is_table, sheet.sheet_state == "visible"

        promises = [promise(sheet) for sheet in book.worksheets]
        best = [sheet for sheet, own in zip(book.worksheets, promises, strict=True) if own == max(promises)]
        if len(best) > 1 and max(promises)[0]:
            raise InputError(
                f"{self.name} has several sheets with data: {listing([sheet.title for sheet in best])}. "
                "Choose one with `data.sheet`."
            )
        return best[0]


@contextmanager
def _open(file: File, formulas: bool) -> Iterator[Any]:
    import openpyxl

    try:
        content = seekable(file)
        with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stream:
            with zipfile.ZipFile(stream) as archive:
                check_size(file, sum(member.file_size for member in archive.infolist()))
                if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
                    raise InputError(f"{file} is an archive, not xlsx. Unpack it, or save it as {SUPPORTED}.")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They are about styles and extensions, not values.
                yield openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{file}: the workbook is cut off or damaged ({error}). Save it again.") from error


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        row = [_value(cell) for cell in cells]
        if any(value is not None and str(value).strip() for value in row):
            yield number, row


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and _ZERO_PADDED.fullmatch(cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def _refuse_uncalculated(file: File, title: str, rows: Rows) -> None:
    """A formula that a program wrote has no stored result, and would pass for a blank."""
    if not any(None in row for _, row in rows):
        return
    blanks = {(number, at + 1) for number, row in rows for at, value in enumerate(row) if value is None}
    with _open(file, formulas=True) as book:
        book[title].reset_dimensions()
        formulas = {(cell.row, cell.column) for row in book[title].iter_rows() for cell in row if cell.data_type == "f"}
    if not (suspects := formulas & blanks):
        return
    with _open(file, formulas=False) as book:
        book[title].reset_dimensions()
        for cell in (cell for row in book[title].iter_rows() for cell in row):
            # A formula whose result is empty text is typed as text.
            if cell.data_type == "n" and (getattr(cell, "row", 0), getattr(cell, "column", 0)) in suspects:
                raise InputError(
                    f"{file}, cell {cell.coordinate}: the formula has no stored result. "
                    "Open the workbook in a spreadsheet program and save it."
                )
