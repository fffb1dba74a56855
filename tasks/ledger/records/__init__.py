"""The chain of records, the typed body of each kind, and the stream's state."""
