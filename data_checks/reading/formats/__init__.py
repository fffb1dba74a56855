"""From the bytes of each file format to batches of raw cells."""
