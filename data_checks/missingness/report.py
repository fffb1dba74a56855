"""What the checks return, and which failures hold rows back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

if TYPE_CHECKING:
    from data_checks.missingness.validation import Validation

# The chance that clean rows fail the suite.
LEVEL = 1e-3

Severity = Literal["critical", "warning", "info"]

_ALWAYS_BLOCKING = frozenset({"columns", "imputation"})


class CheckResult(TypedDict):
    """A `Check` as the ledger stores it."""

    name: str
    passed: bool
    columns: list[str]
    detail: str
    p_value: float | None
    severity: NotRequired[Severity]


@dataclass(frozen=True)
class Check:
    """One result. `columns` are those at fault; `p_value` already allows for the many comparisons.

    Ours are named `columns`, `mcar`, `missing_rates` and `imputation`. Only a user's check has a `severity`.
    """

    name: str
    passed: bool
    columns: tuple[str, ...]
    detail: str
    p_value: float | None = None
    severity: Severity | None = None

    def to_json(self) -> CheckResult:
        result = CheckResult(
            name=self.name, passed=self.passed, columns=list(self.columns), detail=self.detail, p_value=self.p_value
        )
        if self.severity is not None:
            result["severity"] = self.severity
        return result


@dataclass(frozen=True)
class CheckReport:
    """The checks, and the suites and results of Great Expectations behind them. `+` joins two reports."""

    checks: tuple[Check, ...]
    validations: tuple["Validation", ...] = field(default=(), compare=False, repr=False)

    def __add__(self, other: "CheckReport") -> "CheckReport":
        return CheckReport(self.checks + other.checks, self.validations + other.validations)

    def blocking(self, enforce: bool) -> list[Check]:
        """The failures that stop the rows. The statistical ones do so only under `enforce`."""
        return [check for check in self.checks if check_blocks(check.to_json(), enforce)]

    def to_json(self) -> list[CheckResult]:
        return [check.to_json() for check in self.checks]


def check_blocks(check: CheckResult, enforce: bool) -> bool:
    """Whether a check, as `Check.to_json` stored it, stops the rows. `enforce` has no say over a user's check."""
    if check["passed"]:
        return False
    if "severity" in check:
        return check["severity"] == "critical"
    return enforce or check["name"] in _ALWAYS_BLOCKING


def listing(phrases: Sequence[str], separator: str = ", ", most: int = 8) -> str:
    """The first phrases and a count of the rest, so that a wide table still gives a short message."""
    shown = separator.join(phrases[:most])
    return shown if len(phrases) <= most else f"{shown}{separator}and {len(phrases) - most:,} more"
