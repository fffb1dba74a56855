"""A SQL query, read in the order of a watermark column.

Rows may tie on the watermark, and more rows may arrive at a value that was already read. So the mark holds the
highest value read and a hash of each row read at that value, and the next query starts at that value again.
"""

from collections import Counter
from datetime import date, datetime
from decimal import Decimal
from hashlib import blake2b
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from configs.loading import without_secrets
from configs.settings import Settings, Source
from cppcoad.errors import InputError
from tasks.ledger.database import create_engine, parse_url
from tasks.workspace.errors import ServiceError

if TYPE_CHECKING:
    import pandas as pd

_PARSERS: dict[str, Any] = {
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "Decimal": Decimal,
}


class SourceError(ServiceError):
    """A source cannot be reached. Its rows wait there."""


def fetch_rows(
    settings: Settings, name: str, mark: dict[str, Any] | None, count: int
) -> "tuple[pd.DataFrame, dict[str, Any]] | None":
    """Up to `count` rows past the mark of the source `sources.<name>`, and the mark after them."""
    source: Source = getattr(settings.sources, name)
    assert source.sql and source.query and source.watermark
    if mark and mark.get("column") != source.watermark:
        raise InputError(
            f"This stream has read its source by '{mark.get('column')}', and sources.{name}.watermark is now "
            f"'{source.watermark}', so rows would be lost or doubled. Change it back, or use a new stream."
        )
    seen = Counter(mark["seen"] if mark else [])
    last = _PARSERS.get(mark["type"], lambda value: value)(mark["value"]) if mark else None
    watermark: Any = sa.column(source.watermark)
    inner = sa.text(source.query.strip().rstrip(";").replace(":", r"\:") + "\n").columns().subquery("source")
    query: Any = sa.select(sa.literal_column("*")).select_from(inner).order_by(watermark).limit(count + seen.total())
    # An untyped parameter leaves the comparison to the database, in the column's own type.
    bound = sa.bindparam("last", last, type_=sa.types.NullType())
    query = query.where(watermark.is_not(None) if mark is None else watermark >= bound)
    url = parse_url(source.sql, f"sources.{name}.sql", settings)
    try:
        with create_engine(url).connect() as connection:
            result = connection.execute(query)
            columns, found = list(result.keys()), result.all()
    except sa.exc.DBAPIError as error:
        cause = without_secrets(str(error.orig)).splitlines()[0]
        raise SourceError(f"The query of sources.{name} failed: {cause}. Check its URL and query.") from error
    if source.watermark not in columns:
        raise InputError(f"The query of sources.{name} must select its watermark column '{source.watermark}'.")
    at, unmatched, rows = columns.index(source.watermark), seen.copy(), list[Any]()
    for row in found:
        if row[at] == last and unmatched[_row_hash(row, columns, settings)] > 0:
            unmatched[_row_hash(row, columns, settings)] -= 1
        elif len(rows) < count:
            rows.append(row)
    if not rows:
        return None
    import pandas as pd

    highest = rows[-1][at]
    ties = [_row_hash(row, columns, settings) for row in rows if row[at] == highest]
    value = highest if isinstance(highest, int | float | str) else str(highest)
    ties += seen.elements() if highest == last else ()
    after = {"column": source.watermark, "type": type(highest).__name__, "value": value, "seen": sorted(ties)}
    # Objects keep every digit of a whole-number id in a column that also holds nulls.
    return pd.DataFrame([tuple(row) for row in rows], columns=columns, dtype=object), after


def _row_hash(row: Any, columns: list[str], settings: Settings) -> str:
    """By id where there is one, so that a row which is updated in place is not taken for a new one."""
    identity = row[columns.index(settings.data.id)] if settings.data.id in columns else tuple(row)
    return blake2b(repr(identity).encode(), digest_size=8).hexdigest()
