"""What flows run on: a Prefect server, supervised child processes, and workers."""
