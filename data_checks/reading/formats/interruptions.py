"""Lines among the rows that are no rows: comments, and the header again where files or tables were joined."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks.reading.formats.dialect import Dialect
from data_checks.reading.formats.header import Row, has_plain_number, quantity_columns, used_width
from data_checks.reading.formats.preamble import Preamble, declared_names
from data_checks.reading.values.missing import NO_QUANTITY

_MARKS = ("#", "%", "//", "(")
_COMMENT = re.compile(r"#|%|//|\(\d+ rows?[ a-z]*\)")
_MOST_CLUES = 8


@dataclass(frozen=True)
class Interruption:
    """A line, by where it starts and ends in its block."""

    start: int
    end: int
    is_comment: bool
    names: list[str] | None = None
    """If it is a header: the columns of the rows below it."""


class Interruptions:
    """Finds them by searching for a few clues, so that a clean file is not split into lines in Python.

    `heading` has the text of the header and of the lines beside it, and `rows` the first rows.
    """

    def __init__(self, preamble: Preamble, names: list[str] | None, heading: list[str], rows: Sequence[Row]) -> None:
        self._dialect, self._declares = preamble.dialect, preamble.names is not None
        self._names, self._heading = names or [], set(heading[-_MOST_CLUES:]) if names else set()
        self._known = {name.casefold() for name in self._names if name.strip("0123456789.-")}
        self._rows = rows
        end = re.escape(self._dialect.delimiter)
        self._number = re.compile(rf'(?:^|{end})[ "]*[-+.]?\d')
        self._after_blank = re.compile(rf'\n\n(?![ "]*[-+.]?\d|[^\n]*{end}[ "]*[-+.]?\d)(?=[^\n])')
        self._whole_cell = rf'(?=[ "]*(?:{end}|\n))'
        self._keywords = {fields[0] for line in preamble.comments if (fields := self._dialect.fields(line))}
        # Where rows begin with a mark, as ids like #17 do, it begins no comment.
        common = [mark for mark in _MARKS if 2 * sum(row[0].startswith(mark) for row in rows) > len(rows) > 2]
        self._marks = tuple(mark for mark in _MARKS if mark not in common)
        longest = sorted((name for name in self._names if name.casefold() in self._known), key=len)[-2:]
        longest = list({spelt for name in longest for spelt in (name, name.lower(), name.upper(), name.title())})
        self._clues = [*longest, *self._heading] if len(self._known) > 1 or self._quantities else []

    @cached_property
    def _quantities(self) -> list[int]:
        return quantity_columns([row for row in self._rows if self._number.search(self._dialect.delimiter.join(row))])

    def find(self, block: str, has_blank_lines: bool, width: int, where: str, line: int) -> Iterator[Interruption]:
        """`width` is that of the rows at the start of the block, which is `line` of the file `where`."""
        suspects = self._suspects(block, has_blank_lines)
        for start in _outside_quotes(block, suspects, self._dialect) if self._dialect.has_quotes(block) else suspects:
            text = block[start : (end := block.index("\n", start))]
            fields = self._dialect.fields(text.lstrip("\ufeff"))
            if not fields or (self._dialect.has_quotes(text) and self._runs_on(text)):
                continue
            if names := self._header(text, fields):
                width = len(names)
                yield Interruption(start, end, False, names)
            elif text in self._heading or self._is_comment(text, fields, width):
                yield Interruption(start, end, text not in self._heading)
            elif block.endswith("\n\n", 0, start) and self._heads_another_table(text, fields, width):
                line += block.count("\n", 0, start)
                raise InputError(
                    f"{where}, line {line}: another table or a footnote begins here ({text[:40]!r}). "
                    "Keep one table in a file, and remove what is not a row."
                )

    def _suspects(self, block: str, has_blank_lines: bool) -> list[int]:
        """Looking for one character is many times faster than for a word, so that goes first."""
        starts = {0} if block.startswith(self._marks) else set()
        for mark in (mark for mark in self._marks if mark[0] in block and f"\n{mark}" in block):
            starts.update(match.start() + 1 for match in re.finditer(re.escape(f"\n{mark}"), block))
        for clue in self._clues:
            if all(character in block for character in set(clue)) and clue in block:
                found = re.finditer(f"{re.escape(clue)}{self._whole_cell}.*", block)
                starts.update(block.rfind("\n", 0, match.start()) + 1 for match in found)
        if has_blank_lines and self._quantities:
            starts.update(match.end() for match in self._after_blank.finditer(block))
        return sorted(starts)

    def _runs_on(self, text: str) -> bool:
        return not self._dialect.closed_fields().fullmatch(text + "\n")

    def _header(self, text: str, fields: list[str]) -> list[str] | None:
        if self._declares and (names := declared_names(text)):
            return names
        names = [tidy(field) for field in fields]
        if _folded(names) == _folded(self._names) and self._clues:
            return self._names
        cells = [fold(name) for name in names if name]
        shared = len(self._known.intersection(cells))
        is_alike = shared > max(1, min(len(cells), len(self._known)) / 2)
        return names if is_alike and self._quantities and not self._number.search(text) and text[0] != "#" else None

    def _is_comment(self, text: str, fields: list[str], width: int) -> bool:
        """A line that could be a row is one, since a row must never be dropped."""
        if not (text.startswith(self._marks) and _COMMENT.match(text)) or fold(fields[0]) in NO_QUANTITY:
            return False
        if fields[0] in self._keywords or (0 in self._quantities and text.startswith(("# ", "% ", "// "))):
            return True
        if len(fields) == width or used_width(fields) <= width < len(fields):
            return width == 1 and 0 in self._quantities and not re.fullmatch(r"#+|#\S*[!?\d]", text)
        return not (re.match(r"#\d", text) or has_plain_number(fields))

    def _heads_another_table(self, text: str, fields: list[str], width: int) -> bool:
        words = {fold(fields[at]) for at in self._quantities if at < len(fields)} - NO_QUANTITY
        return not self._number.search(text) and (len(words) > 1 or len(fields) < used_width(self._names[:width]))


def _folded(names: list[str]) -> list[str]:
    return [name.casefold() for name in names[: used_width(names)]]


def _outside_quotes(block: str, starts: list[int], dialect: Dialect) -> Iterator[int]:
    """The starts of lines that begin a record, and do not go on with a quoted field."""
    fields, field, reached = dialect.closed_fields(), re.compile(dialect.closed_field("*+")), 0
    for start in starts:
        if start < reached or not (closed := fields.match(block, reached, start)):
            continue
        if (reached := closed.end()) == start:
            yield start
        else:
            reached = match.end() if (match := field.match(block, reached)) else len(block)
