"""How far a SQL source has been read.

Rows may tie on the watermark, and more rows may arrive at a value that was already read. So the cursor holds
the highest value read and a hash of each row read at that value, and the next query starts at that value again.
Only the database says which values are equal: Python would not, for an hour that comes twice or text without case.
"""

from ast import literal_eval
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from hashlib import blake2b
from typing import Any, NamedTuple, TypedDict

_PARSERS: dict[str, Callable[[str], Any]] = {
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "Decimal": Decimal,
    "bytes": literal_eval,
}
"""Drivers give and take these types exactly, and their text does not depend on the server's settings."""


class SqlCursor(TypedDict):
    column: str
    type: str
    value: int | float | str
    seen: list[str]


class Row(NamedTuple):
    cells: tuple[Any, ...]
    rank: int
    """Rows share it if their watermarks tie."""
    at_cursor: bool
    text: str | None
    """The watermark in the database's own words, if the database can read those back."""


def last_value(cursor: SqlCursor) -> Any:
    parse = _PARSERS.get(cursor["type"])
    return parse(str(cursor["value"])) if parse else cursor["value"]


@dataclass(frozen=True)
class Page:
    """A query's first rows from a cursor on, in the order of the watermark."""

    columns: list[str]
    rows: list[Row]
    watermark: str
    id: str | None

    def split(self, cursor: SqlCursor | None) -> tuple[list[Row], list[Row]]:
        """The rows that the cursor has seen, and the others."""
        if cursor is None:
            return [], self.rows
        unmatched, last, at = Counter(cursor["seen"]), last_value(cursor), self.columns.index(self.watermark)
        old, new = list[Row](), list[Row]()
        for row in self.rows:
            # Earlier releases stored a float as the server printed it, which may be rounded.
            if (row.at_cursor or row.cells[at] == last) and unmatched[digest := self.hash(row)] > 0:
                unmatched[digest] -= 1
                old.append(row)
            else:
                new.append(row)
        return old, new

    def cursor_after(self, cursor: SqlCursor | None, old: Sequence[Row], taken: Sequence[Row]) -> SqlCursor:
        highest = taken[-1]
        seen = [self.hash(row) for row in taken if row.rank == highest.rank]
        if cursor and highest.at_cursor:
            seen += cursor["seen"]
        else:
            seen += [self.hash(row) for row in old if row.rank == highest.rank]
        value = highest.cells[self.columns.index(self.watermark)]
        if highest.text is not None and type(value).__name__ not in (*_PARSERS, "int"):
            value = highest.text
        stored = value if isinstance(value, int | float | str) else str(value)
        return SqlCursor(column=self.watermark, type=type(value).__name__, value=stored, seen=sorted(seen))

    def ties(self) -> set[str]:
        """The hashes of the rows at the cursor's value."""
        return {self.hash(row) for row in self.rows if row.at_cursor}

    def hash(self, row: Row) -> str:
        """By id where there is one, so that a row which is updated in place is not taken for a new one."""
        identity = row.cells[self.columns.index(self.id)] if self.id in self.columns else row.cells
        return blake2b(repr(identity).encode(), digest_size=8).hexdigest()
