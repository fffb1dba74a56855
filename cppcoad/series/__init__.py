"""Series in time order: views of each entity's past, and calibration that rolls with the stream."""

METHOD, RULE, GUARANTEE = "series", "rolling", "empirical"
"""What records and commands call this mode."""
