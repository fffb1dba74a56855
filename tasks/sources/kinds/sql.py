"""A SQL query, read in the order of a watermark column.

Rows may tie on the watermark, and more rows may arrive at a value that was already read. So the cursor holds
the highest value read and a hash of each row read at that value, and the next query starts at that value again.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from hashlib import blake2b
from typing import Any, TypedDict

import sqlalchemy as sa

from configs.loading import without_secrets
from cppcoad.errors import InputError
from tasks.ledger.database import create_engine, parse_url
from tasks.sources.protocol import Request, RowsDelivery, Source, SourceError

_PARSERS: dict[str, Any] = {
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "Decimal": Decimal,
}


class SqlCursor(TypedDict):
    column: str
    type: str
    value: int | float | str
    seen: list[str]


class SqlSource(Source):
    @property
    def has_cursor(self) -> bool:
        return True

    def describe(self) -> dict[str, str]:
        # A driver takes secrets under any name after the `?`, and a query may hold some too.
        scheme, _, rest = self.location.partition("://")
        place = "" if "@" in rest.partition("?")[2] else rest.partition("?")[0].rpartition("@")[2]
        return {"sql": without_secrets(f"{scheme}://{place}"), "watermark": str(self.config.watermark)}

    def fetch(self, cursor: SqlCursor | None, request: Request) -> RowsDelivery | None:
        watermark = str(self.config.watermark)
        if cursor and cursor.get("column") != watermark:
            raise InputError(
                f"This stream has read its source by '{cursor.get('column')}', and sources.{self.role}.watermark is "
                f"now '{watermark}', so rows would be lost or doubled. Change it back, or use a new stream."
            )
        seen = Counter(cursor["seen"] if cursor else [])
        last = _PARSERS.get(cursor["type"], lambda value: value)(cursor["value"]) if cursor else None
        columns, found = self._select(watermark, last, request.count + seen.total())
        at, unmatched, rows = columns.index(watermark), seen.copy(), list[Any]()
        for row in found:
            if row[at] == last and unmatched[self._row_hash(row, columns)] > 0:
                unmatched[self._row_hash(row, columns)] -= 1
            elif len(rows) < request.count:
                rows.append(row)
        if not rows:
            return None
        import pandas as pd

        highest = rows[-1][at]
        ties = [self._row_hash(row, columns) for row in rows if row[at] == highest]
        value = highest if isinstance(highest, int | float | str) else str(highest)
        ties += seen.elements() if highest == last else ()
        after = SqlCursor(column=watermark, type=type(highest).__name__, value=value, seen=sorted(ties))
        # Objects keep every digit of a whole-number id in a column that also holds nulls.
        return RowsDelivery(pd.DataFrame([tuple(row) for row in rows], columns=columns, dtype=object), after)

    def _select(self, watermark: str, least: Any, count: int) -> tuple[list[str], Sequence[Any]]:
        """The query's columns, and its first `count` rows from the watermark `least` on."""
        column: Any = sa.column(watermark)
        text = str(self.config.query).strip().rstrip(";").replace(":", r"\:")
        inner = sa.text(text + "\n").columns().subquery("source")
        query: Any = sa.select(sa.literal_column("*")).select_from(inner).order_by(column).limit(count)
        # An untyped parameter leaves the comparison to the database, in the column's own type.
        bound = sa.bindparam("last", least, type_=sa.types.NullType())
        query = query.where(column.is_not(None) if least is None else column >= bound)
        url = parse_url(self.location, self.setting, self.settings)
        try:
            with create_engine(url).connect() as connection:
                result = connection.execute(query)
                columns, found = list(result.keys()), result.all()
        except sa.exc.DBAPIError as error:
            cause = without_secrets(str(error.orig)).splitlines()[0]
            raise SourceError(f"The query of sources.{self.role} failed: {cause}. Check its URL and query.") from error
        if watermark not in columns:
            raise InputError(f"The query of sources.{self.role} must select its watermark column '{watermark}'.")
        return columns, found

    def _row_hash(self, row: Any, columns: list[str]) -> str:
        """By id where there is one, so that a row which is updated in place is not taken for a new one."""
        id = self.settings.data.id
        identity = row[columns.index(id)] if id in columns else tuple(row)
        return blake2b(repr(identity).encode(), digest_size=8).hexdigest()
