"""The kind of model that compares a row with a calibration pool."""
