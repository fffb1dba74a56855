"""A stream's state, and what in it needs attention."""
