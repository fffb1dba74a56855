"""From raw cells to numbers, flags, text, times and labels, whatever format they came in."""
