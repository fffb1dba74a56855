"""What all other parts rest on: the user's files, code and columns, the servers' addresses, and where work runs."""
