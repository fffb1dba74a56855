"""People's verdicts, and the rows that were drawn for them."""
