"""The ledger: the append-only, hash-chained truth about each stream."""
