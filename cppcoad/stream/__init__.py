"""From scores to decisions: p-values, gates, calibration pools and metrics."""
