"""Decided rows, with their inputs and reasons."""
