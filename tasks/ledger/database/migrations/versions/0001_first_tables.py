"""The first format of the ledger."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_APPEND_ONLY = ("records", "parts", "decisions", "pool", "labels")


def upgrade() -> None:
    op.create_table(
        "streams",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("state", sa.Text, nullable=False),
    )
    _create("cursors", {"name": sa.Text}, {"value": sa.Text})
    _create(
        "records",
        {"seq": sa.BigInteger},
        dict.fromkeys(["kind", "key", "at", "state_digest", "hash", "body"], sa.Text),
    )
    _create(
        "parts",
        {"first_step": sa.BigInteger},
        {"seq": sa.BigInteger, "reasons": sa.Text, "inputs": sa.LargeBinary},
    )
    _create(
        "decisions",
        {"step": sa.BigInteger},
        {
            **dict.fromkeys(["content", "pool_start"], sa.BigInteger),
            **dict.fromkeys(["score", "z", "threshold"], sa.Double),
            **dict.fromkeys(["rows_used", "batch", "model_version"], sa.Integer),
            **dict.fromkeys(["queried", "alarm", "drift"], sa.SmallInteger),
            **dict.fromkeys(["context", "guarantee", "decided_at"], sa.Text),
        },
        {"q": sa.Double, "p": sa.Double, "label": sa.SmallInteger, "id": sa.Text, "time": sa.Text},
        sqlite_with_rowid=False,
    )
    _create(
        "pool",
        {"position": sa.BigInteger},
        {"row_key": sa.BigInteger, **dict.fromkeys(["signature", "context", "cells"], sa.Text)},
    )
    _create("labels", {"step": sa.BigInteger, "seq": sa.BigInteger}, {"label": sa.SmallInteger})

    has_id = sa.text("id IS NOT NULL")
    op.create_index("decisions_by_id", "decisions", ["stream_id", "id"], sqlite_where=has_id, postgresql_where=has_id)
    op.create_index("records_by_kind", "records", ["stream_id", "kind", "seq"])
    op.create_index("records_by_key", "records", ["stream_id", "kind", "key"])
    op.create_index("pool_by_context", "pool", ["stream_id", "signature", "context", "position"])
    op.create_index("pool_by_key", "pool", ["stream_id", "row_key"])
    op.create_index("labels_by_record", "labels", ["stream_id", "seq"])
    _forbid_changes()


def _create(
    name: str,
    key: dict[str, Any],
    required: dict[str, Any],
    optional: dict[str, Any] | None = None,
    **options: Any,
) -> None:
    key = {"stream_id": sa.Integer} | key
    op.create_table(
        name,
        *(sa.Column(column, kind, primary_key=True, autoincrement=False) for column, kind in key.items()),
        *(sa.Column(column, kind, nullable=False) for column, kind in required.items()),
        *(sa.Column(column, kind) for column, kind in (optional or {}).items()),
        **options,
    )


def _forbid_changes() -> None:
    """These stop accidents. Whoever can drop a trigger is caught by the hash chain instead."""
    message = "'the ledger is append-only'"
    if op.get_bind().dialect.name == "sqlite":
        for table in _APPEND_ONLY:
            for verb in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, {message}); END"
                )
        return
    op.execute(
        "CREATE FUNCTION cppcoad_refuse() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN RAISE EXCEPTION {message}; END $$"
    )
    for table in _APPEND_ONLY:
        op.execute(
            f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION cppcoad_refuse()"
        )
