"""Reaching MLflow, and telling what in it is this stream's."""
