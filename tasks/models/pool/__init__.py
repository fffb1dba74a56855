"""The pool of verified-nominal rows: filling it, reading it, and how long it lasts."""
