"""Splitting delimited text into records, and finding the delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from cppcoad.errors import InputError
from data_checks import limits
from data_checks.reading.formats.header import SAMPLE_ROWS

# Of two that fit equally well, the earlier wins: commas also turn up within numbers.
_DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str | None = '"'

    def records(self, text: str) -> Iterator[tuple[int, list[str]]]:
        """Each record that is not blank, after the number of lines that precede it."""
        csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.MAX_LINE_CHARACTERS))
        reader = csv.reader(
            io.StringIO(text),
            delimiter=self.delimiter,
            quotechar=self.quote,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            skipinitialspace=True,
        )
        start = 0
        for record in reader:
            if any(map(str.strip, record)):
                yield start, record
            start = reader.line_num

    def fields(self, line: str) -> list[str]:
        return next((record for _, record in self.records(line)), [])

    def has_quotes(self, text: str) -> bool:
        return self.quote is not None and self.quote in text

    def closed_field(self, repeat: str = "*") -> str:
        """A pattern for a field whose quotes are closed, with the delimiter or line feed that ends it."""
        end, quote = rf"\x{ord(self.delimiter):02x}\n", self.quote
        quoted = f"{quote}(?:[^{quote}]|{quote}{quote}){repeat}{quote}"
        return f"(?:(?: *{quoted} *| *[^{quote} {end}][^{end}]*| *)[{end}])"

    def closed_fields(self) -> re.Pattern[str]:
        return re.compile(f"{self.closed_field('*+')}*+")


def find_delimiter(sample: str, given: str | None) -> str:
    if given is None:
        return max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given.lower(), given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"`data.delimiter` must be one character, such as ';', or tab; got {given!r}.")
    return delimiter


def _fit(sample: str, delimiter: str) -> float:
    """The share of records that have the commonest number of fields, if that is more than one."""
    if delimiter not in sample:
        return 0.0
    widths = [len(record) for _, record in islice(Dialect(delimiter).records(sample), SAMPLE_ROWS)]
    counts = Counter(width for width in widths if width > 1)
    if counts.total() * 2 < len(widths) and (not counts or widths[-1] == 1):
        return 0.0
    return (max(counts.values(), default=0) + counts.total()) / max(len(widths), 1)
