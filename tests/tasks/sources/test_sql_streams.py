"""From a table in PostgreSQL to decisions. `test_watermarks.py` has more types, without the cost of deciding."""

import pytest
import sqlalchemy as sa

from tests.samples import sample_rows

UUID = "00000000-0000-0000-0000-000000000001"


@pytest.fixture
def reading(project, postgres_for_module):
    """Gives the project whose source holds five rows at one watermark."""
    engine = sa.create_engine(postgres_for_module, poolclass=sa.NullPool)

    def read(role, watermark, ending=""):
        with engine.begin() as connection:
            sample_rows(5, 6, anomaly_rate=0).to_sql("events", connection, index=False, if_exists="replace")
            connection.exec_driver_sql(f"ALTER DATABASE {engine.url.database} SET timezone = 'Europe/Berlin'")
            # The sequence runs out, so that a loop is a failure and no hang.
            connection.exec_driver_sql("DROP SEQUENCE IF EXISTS fetches; CREATE SEQUENCE fetches MAXVALUE 10")
        query = f"SELECT *, {watermark} AS at FROM events WHERE (SELECT nextval('fetches')) > 0{ending}"
        source = {"inbox": "null", "sql": postgres_for_module, "query": query, "watermark": "at", "batch_rows": 3}
        return project.with_settings(*(f"sources.{role}.{name}={value}" for name, value in source.items()))

    return read


@pytest.mark.parametrize(
    ("watermark", "ending"),
    [
        (f"'{UUID}'::uuid", ""),
        ("'2026-10-25 02:30+01'::timestamptz", ""),
        ("0.7::real", ""),
        ("'\\x00ff'::bytea", ""),
        ("1", "; -- all of them"),
    ],
    ids=["uuid", "repeated hour", "real", "bytea", "comment"],
)
def test_ties_beyond_a_batch_are_decided_once(reading, watermark, ending):
    project = reading("stream", watermark, ending)
    assert [outcome["rows"] for outcome in project.decide()] == [3, 2]
    assert project.decide() == []


def test_a_nominal_source_is_emptied_and_not_read_for_ever(reading):
    project = reading("nominal", f"'{UUID}'::uuid")
    before = project.ledger.state().pool_size
    project.decide(sample_rows(5, seed=1))
    assert project.ledger.state().pool_size == before + 5
