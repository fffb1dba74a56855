"""Entities, their pasts, and incidents. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_APPEND_ONLY = ("history_pasts", "incidents")


def upgrade() -> None:
    op.add_column("decisions", sa.Column("entity", sa.Text))
    op.add_column("decisions", sa.Column("incident", sa.BigInteger))
    for name, key, columns in (
        ("pasts", {"entity": sa.Text}, {"past": sa.LargeBinary}),
        ("history_pasts", {"entity": sa.Text, "seq": sa.BigInteger}, {"past": sa.LargeBinary}),
        (
            "incidents",
            dict.fromkeys(["incident", "seq"], sa.BigInteger),
            dict.fromkeys(["entity", "at", "body"], sa.Text),
        ),
    ):
        keys = {"stream_id": sa.Integer, **key}
        op.create_table(
            name,
            *(sa.Column(column, kind, primary_key=True, autoincrement=False) for column, kind in keys.items()),
            *(sa.Column(column, kind, nullable=False) for column, kind in columns.items()),
        )
    op.create_index("history_pasts_by_record", "history_pasts", ["stream_id", "seq", "entity"])
    op.create_index("incidents_by_record", "incidents", ["stream_id", "seq", "incident"])
    op.create_index("incidents_by_entity", "incidents", ["stream_id", "entity", "seq", "incident"])
    for table in _APPEND_ONLY:
        if op.get_bind().dialect.name == "sqlite":
            for verb in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} "
                    "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
                )
        else:
            op.execute(
                f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
                "FOR EACH STATEMENT EXECUTE FUNCTION cppcoad_refuse()"
            )
