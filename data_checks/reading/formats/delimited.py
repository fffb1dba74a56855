"""CSV and TSV. Arrow parses each block of lines; a block that it refuses goes through the csv module."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cppcoad.errors import InputError
from data_checks.reading import limits
from data_checks.reading.formats.dialect import DECLARATION, find_delimiter, records, well_quoted
from data_checks.reading.formats.files import open_text, read_line
from data_checks.reading.formats.header import SAMPLE_ROWS, find_header, used_width
from data_checks.reading.formats.source import Batch, Source
from data_checks.reading.formats.totals import refuse_totals
from data_checks.reading.options import ReadOptions
from data_checks.reading.values.cells import plain, to_mask

BLOCK_CHARACTERS = 8 * 2**20
_SAMPLE_CHARACTERS = 2**20


class DelimitedFile(Source):
    def __init__(self, path: Path, encoding: str, options: ReadOptions, wanted: Collection[str]) -> None:
        self.name, self._path, self._encoding = str(path), path, encoding
        with open_text(path, encoding) as text:
            sample = text.read(_SAMPLE_CHARACTERS) + read_line(text, path)
        sample = sample.lstrip("\ufeff").rstrip("\x1a")
        if declared := DECLARATION.match(sample):
            sample = "\n" + sample[declared.end() :]
        self._delimiter = find_delimiter(sample, declared[1] if declared else options.delimiter)
        self.comma_decimal_is_likely = self._delimiter == ";"

        top = list(islice(records(sample, self._delimiter), SAMPLE_ROWS))
        header = find_header(self.name, [record for _, record in top], options, wanted)
        self.names, self.has_header = header.names, header.present
        self._named_width = used_width(self.names)
        body = top[header.first_data_row :]
        self._lines_to_skip = body[0][0] if body else sample.count("\n") + 1
        first = body[0][1] if body else self.names
        fits = len(first) >= self._named_width and used_width(first) <= len(self.names)
        self._width = len(first) if fits else len(self.names)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        with open_text(self._path, self._encoding) as text:
            for _ in range(self._lines_to_skip):
                read_line(text, self._path)
            line = self._lines_to_skip + 1
            last = "", line
            while block := self._next_block(text, line):
                encoded = block.encode()
                columns = self._parse_quickly(encoded, positions) or self._parse(block, line, positions)
                if size := len(columns[positions[0]]):
                    yield Batch(size, columns, partial(self._place, block, line))
                    last = block, line
                line += int(np.count_nonzero(np.frombuffer(encoded, np.uint8) == ord("\n")))
        self._refuse_totals(*last)

    def _refuse_totals(self, block: str, line: int) -> None:
        text = block.rstrip(self._delimiter + " \n")
        for _, last in records(text[text.rfind("\n") + 1 :], self._delimiter):
            rows = (record for _, record in records(block, self._delimiter))
            line += text.count("\n")
            refuse_totals(f"{self.name}, line {line}", last, rows)

    def _next_block(self, text: TextIO, line: int) -> str:
        """Whole records: a block never ends within a quoted field."""
        block = (text.read(BLOCK_CHARACTERS) + read_line(text, self._path)).rstrip("\x1a")
        if block and not block.endswith("\n"):
            block += "\n"
        if "\0" in block:
            line += block.count("\n", 0, block.index("\0"))
            raise InputError(f"{self.name}, line {line}: binary data in the text. Export the file again.")
        if '"' not in block or pc.match_substring_regex(block, f"^{well_quoted(self._delimiter)}$").as_py():
            return block
        closed = re.compile(well_quoted(self._delimiter, repeat="*+"))
        end = 0
        while (match := closed.match(block, end)) and (end := match.end()) < len(block):
            more = [read_line(text, self._path)]
            while more[-1] and '"' not in more[-1] and len(more) < 10_000:
                more.append(read_line(text, self._path))
            left_open = re.fullmatch(r' *"(?:[^"]|"")*+', block[end:])
            if not (left_open and more[0]) or len(block) - end > limits.MAX_LINE_CHARACTERS:
                line += block.count("\n", 0, end)
                raise InputError(
                    f"{self.name}, line {line}: a quote is not closed at the end of its field. Close it, and "
                    "write a quote within a field as two. If the file is cut off, export it again."
                )
            block += "".join(more).removesuffix("\n") + "\n"
        return block

    def _parse_quickly(self, block: bytes, positions: Sequence[int]) -> dict[int, pa.Array] | None:
        spaced_quotes = b'"' in block and self._delimiter.encode() + b' "' in block
        if spaced_quotes or self._delimiter == " " or max(positions) >= self._width:
            return None
        # Fields past the header's must be empty, or their row has shifted.
        spare = range(len(self.names), self._width)
        try:
            columns = self._arrow_columns(block, sorted({*positions, *spare}))
            if any(not _blank_rows([columns[at]]).all() for at in spare):
                return None
            if _blank_rows([columns[at] for at in positions]).any():
                filled = ~_blank_rows(list(self._arrow_columns(block, range(self._width)).values()))
                return {at: columns[at].filter(filled) for at in positions}
        except pa.ArrowInvalid:
            return None
        return {at: columns[at] for at in positions}

    def _arrow_columns(self, block: bytes, positions: Sequence[int]) -> dict[int, pa.Array]:
        names = [str(at) for at in positions]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(_arrow_copy(block)),
            pyarrow.csv.ReadOptions(column_names=[str(at) for at in range(self._width)]),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=b'"' in block),
            pyarrow.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        return dict(zip(positions, map(plain, table.columns), strict=True))

    def _parse(self, block: str, line: int, positions: Sequence[int]) -> dict[int, pa.Array]:
        columns: dict[int, list[str | None]] = {at: [] for at in positions}
        for offset, record in records(block, self._delimiter):
            too_long = used_width(record) > (self._named_width if len(record) > self._width else len(self.names))
            if too_long or len(record) < self._named_width:
                raise self._ragged(line + offset, len(record))
            for at, cells in columns.items():
                cells.append(record[at] or None if at < len(record) else None)
        return {at: pa.array(cells, pa.string()) for at, cells in columns.items()}

    def _ragged(self, line: int, fields: int) -> InputError:
        cure = (
            "If the file is cut off, export it again; otherwise complete or remove the line."
            if fields < self._named_width
            else f"Quote values that contain {self._delimiter!r}, or set `data.delimiter` if that is wrong."
        )
        return InputError(f"{self.name}, line {line}: {fields} fields where {len(self.names)} are expected. {cure}")

    def _place(self, block: str, line: int, position: int) -> str:
        offset, _ = next(islice(records(block, self._delimiter), position, None))
        return f"line {line + offset}"


def _arrow_copy(block: bytes) -> pa.Buffer:
    """Arrow's threads may let go of their input late. If Python owns it and is exiting by then, the process aborts."""
    copy = pa.allocate_buffer(len(block))
    pa.FixedSizeBufferWriter(copy).write(block)
    return copy


def _blank_rows(columns: Sequence[pa.Array]) -> np.ndarray:
    blank = np.ones(len(columns[0]), dtype=bool)
    for cells in columns:
        blank &= to_mask(pc.utf8_is_space(cells).fill_null(True))
        if not blank.any():
            break
    return blank
