"""The user's files and code, and the columns that a model reads."""
