"""Users' text in the ledger's columns: ids, contexts and the keys of records.

PostgreSQL holds no NUL, nothing outside the database's encoding, and in an index nothing long. Such text is stored
as a mark and its JSON. If that is long too, its digest takes its place, and the JSON goes into the table `cursors`.
Hashes cover the text itself, so they are the same on every database, and they also guard what is kept elsewhere.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from tasks.ledger.database.tables import cursors

if TYPE_CHECKING:
    import pyarrow as pa

_MARK = "\x1f"
"""It counts as white space, which is trimmed from ids and contexts, so no release stored one that starts with it."""
_BY_DIGEST = f"{_MARK}sha256:"
_MOST_CHARACTERS = 600
"""Each takes up to four bytes, and an index entry holds 2,704."""
_KEYS_A_QUERY = 5000


class Texts:
    """Translates between texts and their stored forms, for one stream. On SQLite the two are the same."""

    def __init__(self, connection: sa.Connection, stream_id: int) -> None:
        self._connection, self._stream_id = connection, stream_id
        self._holds_all = connection.dialect.name == "sqlite"
        driver: Any = connection.connection.driver_connection
        self.encoding: str = "utf-8" if self._holds_all else driver.info.encoding

    def store(self, texts: Iterable[str]) -> dict[str, str]:
        """The stored form of each text that needs one. Long texts are written meanwhile."""
        if self._holds_all:
            return {}
        forms = {text: _stored_form(text) for text in set(texts) if not self._is_plain(text)}
        if long := {form: text for text, form in forms.items() if form.startswith(_BY_DIGEST)}:
            rows = [{"stream_id": self._stream_id, "name": name, "value": json.dumps(long[name])} for name in long]
            statement = "INSERT INTO cursors (stream_id, name, value) VALUES (:stream_id, :name, :value)"
            self._connection.execute(sa.text(f"{statement} ON CONFLICT DO NOTHING"), rows)
        return forms

    def restore(self, stored: Iterable[str | None], copied: bool = False) -> dict[str, str]:
        """The text of each value that is not its own text. `copied` says that they come from `decisions`."""
        if self._holds_all:
            return {}
        forms, texts = set(filter(None, stored)), {}
        if copied and self.encoding != "utf-8":
            texts = {form: text for form in forms if (text := _recoded(form, self.encoding, "utf-8")) != form}
        marked = [form for form in forms if form.startswith(_MARK)]
        long = self._long_texts([form for form in marked if form.startswith(_BY_DIGEST)])
        for form in marked:
            # What was damaged stays as it is, for `audit verify` to find.
            with suppress(ValueError):
                if isinstance(text := json.loads(long.get(form, form[1:])), str):
                    texts[form] = text
        return texts

    def spellings(self, texts: Sequence[str], copied: bool = False) -> dict[str, str]:
        """Each value under which this release or an earlier one may have stored one of these texts, and that text."""
        if self._holds_all or (self.encoding == "utf-8" and self._are_plain(texts)):
            return dict(zip(texts, texts, strict=True))
        found = {}
        for text in texts:
            if not self._is_plain(text):
                found[_stored_form(text)] = text
            # Earlier releases stored a long text as it was, if the index could compress it.
            if self._fits(text) and not (copied and self._looks_copied(text)):
                found[text] = text
            if copied and self._fits(former := _recoded(text, "utf-8", self.encoding)) and former != text:
                found[former] = text
        return found

    def store_column(self, column: "pa.ChunkedArray") -> "pa.ChunkedArray | pa.Array":
        """As `store`. Only the values that may need it leave Arrow."""
        return self._translated(column, rf"\x00|^{_MARK}", self.store, longer_than=_MOST_CHARACTERS)

    def restore_column(self, column: "pa.ChunkedArray") -> "pa.ChunkedArray | pa.Array":
        """As `restore`, for a column of `decisions`."""
        return self._translated(column, f"^{_MARK}", lambda forms: self.restore(forms, copied=True))

    def _translated(
        self, column: Any, pattern: str, translate: Callable[[list[str]], dict[str, str]], longer_than: int = 0
    ) -> Any:
        import pyarrow as pa
        import pyarrow.compute as pc

        if self._holds_all:
            return column
        unusual = pc.match_substring_regex(column, pattern if self.encoding == "utf-8" else f"{pattern}|[^ -~]")
        if longer_than:
            unusual = pc.or_(unusual, pc.greater(pc.binary_length(column), longer_than))
        if not (changes := translate(column.filter(unusual).unique().to_pylist())):
            return column
        return pa.array([changes.get(value, value) for value in column.to_pylist()], pa.string())

    def _are_plain(self, texts: Sequence[str]) -> bool:
        joined = "".join(texts)
        return _MARK not in joined and self._fits(joined) and max(map(len, texts), default=0) <= _MOST_CHARACTERS

    def _is_plain(self, text: str) -> bool:
        return len(text) <= _MOST_CHARACTERS and self._fits(text) and not self._looks_copied(text)

    def _fits(self, text: str) -> bool:
        is_encodable = text.encode(self.encoding, "replace").decode(self.encoding, "replace") == text
        return is_encodable and "\0" not in text and not text.startswith(_MARK)

    def _looks_copied(self, text: str) -> bool:
        """Earlier releases copied decisions in as UTF-8, whatever the database's encoding."""
        return _recoded(text, self.encoding, "utf-8") != text

    def _long_texts(self, names: list[str]) -> dict[str, str]:
        query = sa.select(cursors.c.name, cursors.c.value).where(cursors.c.stream_id == self._stream_id)
        found: dict[str, str] = {}
        for start in range(0, len(names), _KEYS_A_QUERY):
            rows = self._connection.execute(query.where(cursors.c.name.in_(names[start : start + _KEYS_A_QUERY])))
            found |= {row.name: row.value for row in rows}
        return found


def _stored_form(text: str) -> str:
    escaped = json.dumps(text)
    return _MARK + escaped if len(escaped) < _MOST_CHARACTERS else _BY_DIGEST + sha256(escaped.encode()).hexdigest()


def _recoded(text: str, written_as: str, read_as: str) -> str:
    """The text's bytes read in another encoding, if they can be."""
    try:
        return text.encode(written_as).decode(read_as)
    except UnicodeError:
        return text
