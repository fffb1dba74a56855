"""Watermarks of each type, on real databases."""

import json
from hashlib import blake2b

import pytest
import sqlalchemy as sa

from configs.loading import build_settings
from cppcoad import CppcoadError
from tasks.sources.protocol import Request
from tasks.sources.registry import open_source

UUID = "00000000-0000-0000-0000-00000000000"
# Three rising values. Where `|` parts spellings, they tie.
POSTGRESQL = {
    "uuid": [f"{UUID}1", f"{UUID}2", f"{UUID}3"],
    "timestamptz": ["2026-10-25 02:30+02", "2026-10-25 02:30+01", "2026-10-25 02:45+01"],
    "real": ["0.1", "0.7", "0.7000001"],
    "float8": ["0.29999999999999993", "0.3", "0.30000000000000004"],
    "numeric": ["1e-9", "1.0|1.00", "NaN"],
    "bytea": ["\\x00", "\\x27ff", "\\xff"],
    "time": ["01:00", "02:00:00.5", "03:00"],
    "interval": ["1 day|24 hours", "1 year|360 days", "361 days"],
    "inet": ["9.0.0.1", "10.0.0.1", "::1"],
    "citext": ["a|A", "B|b", "c|C"],
    "int[]": ["{1}", "{1,2}", "{2}"],
}
SQLITE = {"blob": ["\0", "'é", "ÿ"], "text COLLATE NOCASE": ["a|A", "B|b", "c|C"], "real": ["0.1", "0.7", "0.8"]}


class Events:
    """A table, and a stream that reads it three rows at a time."""

    def __init__(self, url, folder):
        self.url, self.folder, self.cursor = url, folder, None
        self.engine = sa.create_engine(url, poolclass=sa.StaticPool, isolation_level="AUTOCOMMIT")

    def execute(self, *statements):
        with self.engine.connect() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    def start(self, kind):
        self.execute("DROP TABLE IF EXISTS events", f"CREATE TABLE events (id int, at {kind})")
        self.kind, self.cursor, self.count = kind, None, 0

    def add(self, value, count):
        ids, spellings = range(self.count, self.count + count), value.split("|")
        cells = [f"x'{each.encode().hex()}'" if self.kind == "blob" else f"'{each}'" for each in spellings]
        self.execute(*(f"INSERT INTO events VALUES ({id}, {cells[id % len(cells)]})" for id in ids))
        self.count += count
        return list(ids)

    def run(self, query="SELECT * FROM events", id=None):
        """The ids that one run reads. It stops at 50, so that a loop is a failure and no hang."""
        source = {"sql": self.url, "query": query, "watermark": "at"}
        settings = build_settings({"data": {"id": id}, "sources": {"stream": source}}, self.folder / "cppcoad.yaml")
        source, found = open_source(settings, "stream"), []
        while len(found) < 50 and (delivery := source.fetch(self.cursor, Request(3))):
            assert "cppcoad" not in str(delivery.frame.columns)
            found += list(delivery.frame["id"])
            self.cursor = json.loads(json.dumps(delivery.cursor))
        return sorted(found)


@pytest.fixture(scope="module")
def postgresql(postgres_for_module, tmp_path_factory):
    events = Events(postgres_for_module, tmp_path_factory.mktemp("events"))
    defaults = ("timezone = 'Europe/Berlin'", "extra_float_digits = 0")
    events.execute(
        "CREATE EXTENSION citext", *(f"ALTER DATABASE {events.engine.url.database} SET {x}" for x in defaults)
    )
    yield events
    events.engine.dispose()


@pytest.fixture
def sqlite(tmp_path):
    return Events(f"sqlite:///{tmp_path}/source.db", tmp_path)


@pytest.mark.parametrize(
    ("database", "kind"), [*(("postgresql", kind) for kind in POSTGRESQL), *(("sqlite", kind) for kind in SQLITE)]
)
def test_each_row_is_read_once(request, database, kind):
    events, (low, middle, high) = (
        request.getfixturevalue(database),
        (SQLITE if database == "sqlite" else POSTGRESQL)[kind],
    )
    events.start(kind)
    first = events.add(low, 2) + events.add(middle, 5)
    assert events.run() == first
    later = events.add(middle, 1) + events.add(high, 2)
    assert events.run() == later


@pytest.mark.parametrize(
    ("kind", "value", "stored_type", "stored"),
    [
        ("uuid", f"{UUID}1", "UUID", f"{UUID}1"),
        ("timestamptz", "2026-10-25 02:30+01", "datetime", "2026-10-25 02:30:00+01:00"),
        ("real", "0.7", "float", 0.7),
        ("float8", "0.30000000000000004", "float", 0.3),
        ("bytea", "\\x00ff", "bytes", "b'\\x00\\xff'"),
        ("interval", "26 hours", "timedelta", "1 day, 2:00:00"),
        ("inet", "10.0.0.1", "IPv4Address", "10.0.0.1"),
    ],
)
def test_a_cursor_of_an_earlier_release_goes_on(postgresql, kind, value, stored_type, stored):
    postgresql.start(kind)
    ids = postgresql.add(value, 6)
    seen = [blake2b(repr(id).encode(), digest_size=8).hexdigest() for id in ids[:2]]
    postgresql.cursor = {"column": "at", "type": stored_type, "value": stored, "seen": sorted(seen)}
    assert postgresql.run(id="id") == ids[2:]


@pytest.mark.parametrize("ending", ["; -- it's all", " ;\n/* a; */ ;\n-- b\n", " -- one; two"])
def test_a_query_may_end_in_a_semicolon_and_comments(postgresql, sqlite, ending):
    for events, extra in ((sqlite, "'; --'"), (postgresql, "$a$; --$a$::text || E'\\'; --'")):
        events.start("int")
        ids = events.add("1", 1)
        assert events.run(f"SELECT *, {extra} AS note FROM events{ending}") == ids


def test_rows_that_differ_at_each_reading_are_an_error_and_no_loop(sqlite):
    sqlite.start("int")
    ids, query = sqlite.add("1", 2), "SELECT *, id * random() AS noise FROM events"
    with pytest.raises(CppcoadError, match=r"again and again.*data\.id"):
        sqlite.run(query)
    stopped_at = sqlite.cursor
    with pytest.raises(CppcoadError, match="again and again"):
        sqlite.run(query)
    assert sqlite.cursor == stopped_at
    sqlite.cursor = None
    assert sqlite.run(query, id="id") == ids


def test_rows_that_replace_purged_ones_or_tie_in_any_order_are_read(sqlite, postgresql):
    sqlite.start("int")
    assert sqlite.add("1", 2) == sqlite.run()
    sqlite.execute("DELETE FROM events")
    assert sqlite.add("1", 7) == sqlite.run()
    postgresql.start("int")
    assert postgresql.add("1", 30) == postgresql.run("SELECT * FROM events ORDER BY random()")
