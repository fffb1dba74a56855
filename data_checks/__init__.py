"""Reading users' tables, and the Great Expectations suites that check them."""
