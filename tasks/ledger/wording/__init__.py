"""Records as the sentences that the terminal, the alerts and the pages share."""
