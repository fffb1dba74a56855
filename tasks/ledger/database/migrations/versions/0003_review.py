"""Spot checks, and the indexes that keep the console quick. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "spot_checks",
        sa.Column("stream_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("step", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("seq", sa.BigInteger, nullable=False),
        sa.Column("by_context", sa.SmallInteger, nullable=False),
    )
    op.create_index("spot_checks_by_record", "spot_checks", ["stream_id", "seq"])
    alarm = sa.text("alarm = 1")
    # SQLite takes this index only for a query that needs no other column. Otherwise it walks the primary key.
    by_step = ["stream_id", "step", "label", "alarm"]
    op.create_index("decisions_alarms", "decisions", by_step, sqlite_where=alarm, postgresql_where=alarm)
    by_label = ["stream_id", "label", "incident", "step"]
    op.create_index("decisions_alarms_by_label", "decisions", by_label, sqlite_where=alarm, postgresql_where=alarm)
    op.create_index("incidents_of_entity", "incidents", ["stream_id", "entity", "incident"])
    op.create_index("incidents_by_time", "incidents", ["stream_id", "at", "incident"])
    if op.get_bind().dialect.name == "sqlite":
        for verb in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER spot_checks_no_{verb} BEFORE {verb} ON spot_checks "
                "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
            )
    else:
        op.execute(
            "CREATE TRIGGER spot_checks_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON spot_checks "
            "FOR EACH STATEMENT EXECUTE FUNCTION cppcoad_refuse()"
        )
