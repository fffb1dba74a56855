"""Deciding batches and committing them to the ledger."""
