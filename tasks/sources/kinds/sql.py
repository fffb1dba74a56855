"""A SQL query, read in the order of a watermark column."""

import re
from typing import Any

import sqlalchemy as sa

from configs.loading import without_secrets
from cppcoad.errors import InputError
from tasks.ledger.database.connections import cause_of, create_engine, parse_url
from tasks.sources.protocol import Request, RowsDelivery, Source, SourceError
from tasks.sources.watermarks import Page, Row, SqlCursor, last_value

_COMMENT = r"--[^\n]* | /\*.*?\*/"
_QUOTED = r""" \b[eE]'(?:\\.|[^'\\])*' | '[^']*' | "[^"]*" | `[^`]*` | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$ """
_TOKEN = re.compile(rf"{_QUOTED} | {_COMMENT} | (?P<end> ;(?>[\s;] | {_COMMENT})*+\Z )", re.VERBOSE | re.DOTALL)


class SqlSource(Source):
    _delivered: tuple[SqlCursor, set[str]] | None = None
    """The cursor of this run's last delivery, and the hashes which that added to it."""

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
        limit = request.count + (len(cursor["seen"]) if cursor else 0)
        page = self._select(cursor, limit)
        old, new = page.split(cursor)
        if not (taken := new[: request.count]):
            return None
        after = page.cursor_after(cursor, old, taken)
        if after == cursor or (cursor and self._ties_keep_changing(cursor, page, new, limit)):
            raise SourceError(
                f"The query of sources.{self.role} would give the rows at its last '{watermark}' again and again. "
                "Select the column of data.id, or drop values that change at each reading, such as now(). "
                "If there are none, use a watermark of another type."
            )
        import pandas as pd

        self._delivered = after, set(after["seen"]).difference(cursor["seen"] if cursor else ())
        # Objects keep every digit of a whole-number id in a column that also holds nulls.
        return RowsDelivery(pd.DataFrame([row.cells for row in taken], columns=page.columns, dtype=object), after)

    def _ties_keep_changing(self, cursor: SqlCursor, page: Page, new: list[Row], limit: int) -> bool:
        """Where seen rows are gone and new ones tie with the cursor, these may be the same rows with other values."""
        has_all_ties = len(page.rows) < limit or not page.rows[-1].at_cursor
        some_are_gone = len(page.rows) - len(new) < len(cursor["seen"])
        if not (has_all_ties and some_are_gone and new[0].at_cursor):
            return False
        if self._delivered and self._delivered[0] == cursor:
            return not self._delivered[1] <= page.ties()
        return not page.ties() <= self._select(cursor, limit).ties()

    def _select(self, cursor: SqlCursor | None, limit: int) -> Page:
        watermark, url = str(self.config.watermark), parse_url(self.location, self.setting, self.settings)
        try:
            with create_engine(url).connect() as connection:
                result = connection.execute(self._query(connection, cursor, limit))
                columns = list(result.keys())[:-3]
                rows = [Row(row[:-3], *row[-3:]) for row in result.all()]
        # psycopg does not implement every DateStyle and IntervalStyle, and says which.
        except (sa.exc.DBAPIError, NotImplementedError) as error:
            raise SourceError(
                f"The query of sources.{self.role} failed: {cause_of(error)}. Check its URL and query."
            ) from error
        if watermark not in columns:
            raise InputError(f"The query of sources.{self.role} must select its watermark column '{watermark}'.")
        return Page(columns, rows, watermark, self.settings.data.id)

    def _query(self, connection: sa.Connection, cursor: SqlCursor | None, limit: int) -> Any:
        """The user's columns, and then the other fields of `Row`."""
        column: Any = sa.column(str(self.config.watermark))
        is_postgresql = connection.dialect.name == "postgresql"
        wanted, at_cursor = column.is_not(None), sa.false()
        if cursor:
            last = last_value(cursor)
            # Untyped text is read in the column's own type. A float would be a double, which no `real` equals.
            last = repr(last) if is_postgresql and isinstance(last, float) else last
            bound = sa.bindparam("last", last, type_=sa.types.NullType())
            wanted, at_cursor = column >= bound, column == bound
        text = _without_terminator(str(self.config.query)).replace(":", r"\:")
        source = sa.text(text + "\n").columns().subquery("source")
        page = sa.select(sa.text("*")).select_from(source).where(wanted).order_by(column).limit(limit)
        added = (
            sa.func.dense_rank().over(order_by=column).label("cppcoad_rank"),
            sa.case((at_cursor, 1), else_=0).label("cppcoad_at_cursor"),
            (_exact_text(connection, column) if is_postgresql else sa.null()).label("cppcoad_text"),
        )
        return sa.select(sa.text("page.*"), *added).select_from(page.subquery("page")).order_by(column)


def _exact_text(connection: sa.Connection, column: Any) -> Any:
    """PostgreSQL reads back its own text of any type, unless the session rounds floats."""
    text = sa.cast(column, sa.Text)
    if int(connection.exec_driver_sql("SHOW extra_float_digits").scalar_one()) > 0:
        return text
    # Only for this one value: with more digits, the rows that a cursor has seen would pass for new ones.
    raised, reset = (sa.func.set_config("extra_float_digits", digits, True) for digits in ("3", None))
    return sa.case((raised.is_not(None), text)).concat(sa.func.left(reset, 0))


def _without_terminator(query: str) -> str:
    """
    >>> _without_terminator("SELECT '; -- kept' AS a; -- dropped")
    "SELECT '; -- kept' AS a"
    """
    return _TOKEN.sub(lambda token: "" if token["end"] else token[0], query).strip().rstrip(";")
