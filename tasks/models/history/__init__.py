"""The rows that models are trained on, and whether they have changed."""
