"""Alembic's entry point. `tasks.ledger.database.opening` hands it a connection that holds the lock."""

from alembic import context

connection = context.config.attributes["connection"]
context.configure(connection=connection, version_table="cppcoad_version", transactional_ddl=True)
with context.begin_transaction():
    context.run_migrations()
