"""CSV, TSV and their kin, read a block of lines at a time."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.errors import InputError
from data_checks import limits
from data_checks.limits import check_width
from data_checks.reading.formats.block_parser import BlockParser
from data_checks.reading.formats.files import File, open_text, read_line
from data_checks.reading.formats.header import SAMPLE_ROWS, Header, find_header
from data_checks.reading.formats.interruptions import Interruption, Interruptions
from data_checks.reading.formats.preamble import read_preamble
from data_checks.reading.formats.source import Batch, Source, match_columns, new_columns
from data_checks.reading.formats.totals import refuse_totals
from data_checks.reading.options import ReadOptions
from data_checks.reading.values.cells import listing

BLOCK_CHARACTERS = 8 * 2**20
_SAMPLE_CHARACTERS = 2**20
_CACHE_BYTES = 2**18


@dataclass(frozen=True)
class _Block:
    """Whole records under one header. Lines that are no rows are blank, so that the others keep their numbers."""

    text: str
    encoded: bytes
    line: int
    parser: BlockParser


class DelimitedFile(Source):
    _first_block: _Block | None = None

    def __init__(self, file: File, encoding: str, options: ReadOptions, wanted: Collection[str]) -> None:
        self.name, self._file, self._encoding = str(file), file, encoding
        with open_text(file, encoding) as text:
            sample = text.read(_SAMPLE_CHARACTERS) + read_line(text, file)
        preamble = read_preamble(self.name, sample.lstrip("\ufeff").rstrip("\x1a"), options.delimiter)
        self._dialect, self._is_annotated = preamble.dialect, bool(preamble.comments)
        self.comma_decimal_is_likely = self._dialect.delimiter == ";"
        self.categories = preamble.categories

        top = list(islice(self._dialect.records(preamble.table), SAMPLE_ROWS))
        if preamble.names is None:
            header = find_header(self.name, [record for _, record in top], options, wanted)
        else:
            header = Header(preamble.names, 0, present=True)
        check_width(self.name, len(header.names))
        self.names, self.has_header, self.notices = list(header.names), header.present, header.notices
        rows = [record for _, record in top[header.first_data_row :]]
        self._lines_to_skip = top[header.first_data_row][0] if rows else preamble.table.count("\n")
        self._parser = BlockParser(self.name, self._dialect, header.names, rows[0] if rows else header.names)
        heading = list(filter(str.strip, preamble.table.split("\n", self._lines_to_skip)[:-1]))
        self._interruptions = Interruptions(preamble, header.names if header.present else None, heading, rows)
        # An export that annotates its tables may give each other columns.
        for block in self._blocks() if self._is_annotated else ():
            self.names += new_columns(self.names, block.parser.names)
            check_width(self.name, len(self.names))

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        last = None
        for block in self._blocks():
            own = match_columns(self.names, block.parser.names)
            wanted = sorted(own[at] for at in positions if at in own) or [0]
            parsed = block.parser.parse(block.text, block.encoded, block.line, wanted)
            if size := len(parsed[wanted[0]]):
                columns = {at: parsed[own[at]] if at in own else pa.nulls(size, pa.string()) for at in positions}
                yield Batch(size, columns, partial(self._place, block))
                last = block
        if last is not None:
            self._refuse_totals(last)

    def _blocks(self) -> Iterator[_Block]:
        """A survey seldom looks past the first block, so that is kept until a reading goes on."""
        blocks = self._read_blocks()
        if self._first_block is None:
            self._first_block = next(blocks, None)
        else:
            blocks = islice(blocks, 1, None)
        if self._first_block is not None:
            yield self._first_block
        self._first_block = None
        yield from blocks

    def _read_blocks(self) -> Iterator[_Block]:
        parser, line, noted = self._parser, self._lines_to_skip + 1, set[str]()
        with open_text(self._file, self._encoding) as text:
            for _ in range(self._lines_to_skip):
                read_line(text, self._file)
            while block := self._next_records(text, line):
                encoded = block.encode()
                lines, has_blanks = _count_lines(encoded)
                kept, done, first, at = list[str](), 0, line, line
                for found in self._interruptions.find(block, has_blanks, parser.width, self.name, line):
                    kept.append(block[done : found.start])
                    done, at = found.end, at + kept[-1].count("\n")
                    self._note_once(found, at, noted)
                    if found.names is not None and found.names != parser.names:
                        yield _Block(rows := "".join(kept), rows.encode(), first, parser)
                        kept, first, parser = [], at, BlockParser(self.name, self._dialect, found.names, found.names)
                if done:
                    block = "".join([*kept, block[done:]])
                    encoded = block.encode()
                yield _Block(block, encoded, first, parser)
                line += lines

    def _note_once(self, found: Interruption, line: int, noted: set[str]) -> None:
        if found.is_comment and not self._is_annotated:
            notice = "a comment, which is skipped, as are any others."
        elif found.names is None:
            return
        elif found.names == self._parser.names:
            notice = "the header comes again. It is skipped, here and below."
        else:
            notice = "another header. Its columns are matched by name, and those that it lacks count as missing."
            if not self._is_annotated and (more := list(filter(None, new_columns(self.names, found.names)))):
                notice += f" The first header lacks {listing(more)}, which is not read."
        if notice not in noted and len(noted) < 5:
            noted.add(notice)
            self.note(f"{self.name}, line {line}: {notice}")

    def _refuse_totals(self, block: _Block) -> None:
        text = block.text.rstrip(self._dialect.delimiter + " \n")
        for _, last in self._dialect.records(text[text.rfind("\n") + 1 :]):
            rows = (record for _, record in self._dialect.records(block.text))
            line = block.line + text.count("\n")
            refuse_totals(f"{self.name}, line {line}", last, rows)

    def _next_records(self, text: TextIO, line: int) -> str:
        """Whole records: a block never ends within a quoted field."""
        block = (text.read(BLOCK_CHARACTERS) + read_line(text, self._file)).rstrip("\x1a")
        if block and not block.endswith("\n"):
            block += "\n"
        if "\0" in block:
            line += block.count("\n", 0, block.index("\0"))
            raise InputError(f"{self.name}, line {line}: binary data in the text. Export the file again.")
        if (quote := self._dialect.quote) == "'":  # ARFF escapes with a backslash.
            block = block.replace("\\'", "''")
        if not quote or quote not in block:
            return block
        if pc.match_substring_regex(block, f"^{self._dialect.closed_field()}*$").as_py():
            return block
        closed, end = self._dialect.closed_fields(), 0
        while (match := closed.match(block, end)) and (end := match.end()) < len(block):
            more = [read_line(text, self._file)]
            while more[-1] and quote not in more[-1] and len(more) < 10_000:
                more.append(read_line(text, self._file))
            left_open = re.fullmatch(f" *{quote}(?:[^{quote}]|{quote}{quote})*+", block[end:])
            if not (left_open and more[0]) or len(block) - end > limits.MAX_LINE_CHARACTERS:
                line += block.count("\n", 0, end)
                raise InputError(
                    f"{self.name}, line {line}: a quote is not closed at the end of its field. Close it, and "
                    "write a quote within a field as two. If the file is cut off, export it again."
                )
            block += "".join(more).removesuffix("\n") + "\n"
        return block

    def _place(self, block: _Block, position: int) -> str:
        offset, _ = next(islice(self._dialect.records(block.text), position, None), (0, None))
        return f"line {block.line + offset}"


def _count_lines(block: bytes) -> tuple[int, bool]:
    """Also whether any is blank. Pieces that fit the processor's cache make this several times faster."""
    lines, has_blanks, codes = 0, False, np.frombuffer(block, np.uint8)
    for start in range(0, len(codes), _CACHE_BYTES):
        ends = codes[start : start + _CACHE_BYTES + 1] == ord("\n")
        lines += int(np.count_nonzero(ends[:_CACHE_BYTES]))
        has_blanks = has_blanks or bool((ends[1:] & ends[:-1]).any())
    return lines, has_blanks
