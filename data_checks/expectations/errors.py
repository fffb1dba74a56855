"""The error for an expectation that is wrongly written."""

from cppcoad.errors import InputError


class ExpectationError(InputError):
    """An entry of `checks.expectations` is at fault, and not the rows, so no batch goes to quarantine for it."""
