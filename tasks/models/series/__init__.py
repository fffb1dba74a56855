"""The kind of model that compares a row with its entity's own past."""
