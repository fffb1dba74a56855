"""SQLite and PostgreSQL: connecting, the tables, and their migrations."""
