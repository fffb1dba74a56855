"""The archive: rows may leave the ledger once they are sealed in files. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_REFUSAL = "'the ledger is append-only'"


def upgrade() -> None:
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    tables = (("archived_batches", ["digest", "number"], "at"), ("kept_decisions", ["step"], "body"))
    for table, key, text in tables:
        op.create_table(
            table,
            sa.Column("stream_id", sa.Integer, primary_key=True, autoincrement=False),
            *(sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False) for name in key),
            sa.Column(text, sa.Text, nullable=False),
            sqlite_with_rowid=table == "kept_decisions",
        )
        if is_sqlite:
            for verb in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, {_REFUSAL}); END"
                )
        else:
            op.execute(
                f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
                "FOR EACH STATEMENT EXECUTE FUNCTION cppcoad_refuse()"
            )
    if not is_sqlite:
        op.execute(
            "CREATE OR REPLACE FUNCTION cppcoad_refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
            "IF TG_OP = 'DELETE' AND current_setting('cppcoad.archiving', true) = 'on' THEN RETURN NULL; END IF; "
            f"RAISE EXCEPTION {_REFUSAL}; END $$"
        )
