"""Bringing MLflow and the webhook up to date with the ledger."""
