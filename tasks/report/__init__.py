"""What people read of a stream: the report, and the charts and templates that the console shares with it."""
