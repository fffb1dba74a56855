"""What is stored: each stream's append-only, hash-chained records and rows, and all SQL on them."""
