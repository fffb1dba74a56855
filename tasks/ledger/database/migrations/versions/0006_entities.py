"""An index of each entity's rows, so that a page reads one entity's without the others'. No stored value changes."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    named = sa.text("entity IS NOT NULL")
    # PostgreSQL limits the size of an entry, and the first release with entities stored long ones as they came.
    columns: list[str | sa.TextClause] = ["stream_id", sa.text("lower(substr(entity, 1, 200))"), "step"]
    op.create_index("decisions_of_entity", "decisions", columns, sqlite_where=named, postgresql_where=named)
