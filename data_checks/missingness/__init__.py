"""Checks on missing values and their imputation. Great Expectations loads only when a suite runs."""

from data_checks.missingness.mcar import mcar_test
from data_checks.missingness.rates import MissingCounts, contexts_with_fewer_gaps, count_missing
from data_checks.missingness.report import LEVEL, Check, CheckReport, CheckResult, check_blocks
from data_checks.missingness.suite import check_rows, check_series, one_context

__all__ = [
    "LEVEL",
    "Check",
    "CheckReport",
    "CheckResult",
    "MissingCounts",
    "check_blocks",
    "check_rows",
    "check_series",
    "contexts_with_fewer_gaps",
    "count_missing",
    "mcar_test",
    "one_context",
]
