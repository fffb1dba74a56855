"""Scorers and twins: the shipped ones, and adapters for the user's own."""
