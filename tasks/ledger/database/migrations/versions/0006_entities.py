"""An index of each entity's rows, so that a page reads one entity's without the others'. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    named = sa.text("entity IS NOT NULL")
    # A function would make SQLite journal each statement. PostgreSQL limits the size of an entry.
    name = "entity COLLATE NOCASE" if op.get_bind().dialect.name == "sqlite" else "lower(substr(entity, 1, 200))"
    columns: list[str | sa.TextClause] = ["stream_id", sa.text(name), "step"]
    op.create_index("decisions_of_entity", "decisions", columns, sqlite_where=named, postgresql_where=named)
