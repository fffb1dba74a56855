"""Training, storing, comparing and promoting model versions."""
