"""Parsing a block of delimited lines. Arrow does it; a block that it refuses goes through the csv module."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cppcoad.errors import InputError
from data_checks.reading.formats.dialect import Dialect
from data_checks.reading.formats.files import arrow_copy
from data_checks.reading.formats.header import Row, all_words, used_width
from data_checks.reading.values.cells import plain, to_mask


class BlockParser:
    """For the rows under one header. The first row shows whether they end in spare delimiters."""

    def __init__(self, name: str, dialect: Dialect, names: list[str], first: Row) -> None:
        self._name, self._dialect, self.names = name, dialect, names
        self._named_width = used_width(names)
        fits = len(first) >= self._named_width and used_width(first) <= len(names)
        self.width = len(first) if fits else len(names)

    def parse(self, block: str, encoded: bytes, line: int, positions: Sequence[int]) -> dict[int, pa.Array]:
        return self._parse_quickly(encoded, positions) or self._parse_slowly(block, line, positions)

    def _parse_quickly(self, block: bytes, positions: Sequence[int]) -> dict[int, pa.Array] | None:
        delimiter, quote = self._dialect.delimiter, self._dialect.quote
        quoted = quote is not None and quote.encode() in block
        spaced_quotes = quoted and f"{delimiter} {quote}".encode() in block
        if spaced_quotes or delimiter == " " or max(positions) >= self.width:
            return None
        # Fields past the header's must be empty, or their row has shifted.
        spare = range(len(self.names), self.width)
        try:
            columns = self._arrow_columns(block, quoted, sorted({*positions, *spare}))
            if any(not _blank_rows([columns[at]]).all() for at in spare):
                return None
            if _blank_rows([columns[at] for at in positions]).any():
                filled = ~_blank_rows(list(self._arrow_columns(block, quoted, range(self.width)).values()))
                return {at: columns[at].filter(filled) for at in positions}
        except pa.ArrowInvalid:
            return None
        return {at: columns[at] for at in positions}

    def _arrow_columns(self, block: bytes, quoted: bool, positions: Sequence[int]) -> dict[int, pa.Array]:
        names = [str(at) for at in positions]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(arrow_copy(block)),
            pyarrow.csv.ReadOptions(column_names=[str(at) for at in range(self.width)]),
            pyarrow.csv.ParseOptions(
                delimiter=self._dialect.delimiter, quote_char=self._dialect.quote or False, newlines_in_values=quoted
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        return dict(zip(positions, map(plain, table.columns), strict=True))

    def _parse_slowly(self, block: str, line: int, positions: Sequence[int]) -> dict[int, pa.Array]:
        columns: dict[int, list[str | None]] = {at: [] for at in positions}
        for offset, record in self._dialect.records(block):
            too_long = used_width(record) > (self._named_width if len(record) > self.width else len(self.names))
            if too_long or len(record) < self._named_width:
                raise self._ragged(line + offset, record)
            for at, cells in columns.items():
                cells.append(record[at] or None if at < len(record) else None)
        return {at: pa.array(cells, pa.string()) for at, cells in columns.items()}

    def _ragged(self, line: int, record: Row) -> InputError:
        cure = (
            "If the file is cut off, export it again; otherwise complete or remove the line."
            if len(record) < self._named_width
            else f"Quote values that contain {self._dialect.delimiter!r}, or set `data.delimiter` if that is wrong."
        )
        if all_words(record):
            cure += " If another table begins here, give it a file of its own."
        fields = f"{len(record)} fields where {len(self.names)} are expected"
        return InputError(f"{self._name}, line {line}: {fields}. {cure}")


def _blank_rows(columns: Sequence[pa.Array]) -> np.ndarray:
    blank = np.ones(len(columns[0]), dtype=bool)
    for cells in columns:
        blank &= to_mask(pc.utf8_is_space(cells).fill_null(True))
        if not blank.any():
            break
    return blank
