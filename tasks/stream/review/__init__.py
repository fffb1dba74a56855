"""Analysts' verdicts on decisions."""
