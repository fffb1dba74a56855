"""Watching runs and the pipeline, and telling someone when either goes wrong."""
