"""Moving rows from the ledger to the archive."""
