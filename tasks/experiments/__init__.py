"""Comparing methods over repeated random splits, on the paper's data or the user's."""
