"""Learning from few verdicts: which rows to ask about, and what the answers say of the others."""
