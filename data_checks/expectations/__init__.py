"""Users' own expectations, from `checks.expectations`. Great Expectations loads only if there are any."""

from data_checks.expectations.errors import ExpectationError
from data_checks.expectations.suite import Stage, check_expectations

__all__ = ["ExpectationError", "Stage", "check_expectations"]
