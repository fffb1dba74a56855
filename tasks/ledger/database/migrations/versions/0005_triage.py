"""Triage: its fits, and what it made of each alarm. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("decisions", sa.Column("notify", sa.SmallInteger))
    op.add_column("decisions", sa.Column("triage_score", sa.Double))
    held = sa.text("notify = 0")
    columns = ["stream_id", "step", "incident", "notify"]
    op.create_index("decisions_held", "decisions", columns, sqlite_where=held, postgresql_where=held)
    op.create_table(
        "triage_fits",
        sa.Column("stream_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    if op.get_bind().dialect.name == "sqlite":
        for verb in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER triage_fits_no_{verb} BEFORE {verb} ON triage_fits "
                "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
            )
    else:
        op.execute(
            "CREATE TRIGGER triage_fits_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON triage_fits "
            "FOR EACH STATEMENT EXECUTE FUNCTION cppcoad_refuse()"
        )
