"""What the checks return, and which failures hold rows back."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

# The chance that clean rows fail the suite.
LEVEL = 1e-3

CheckName = Literal["columns", "mcar", "missing_rates", "imputation"]

_ALWAYS_BLOCKING = frozenset({"columns", "imputation"})


@dataclass(frozen=True)
class Check:
    """One verdict. `columns` are those at fault; `p_value` already allows for the many comparisons."""

    name: CheckName
    passed: bool
    columns: tuple[str, ...]
    detail: str
    p_value: float | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"columns": list(self.columns)}


@dataclass(frozen=True)
class CheckReport:
    checks: tuple[Check, ...]

    def blocking(self, enforce: bool) -> list[Check]:
        """The failures that stop the rows. The statistical ones do so only under `enforce`."""
        return [c for c in self.checks if not c.passed and (enforce or c.name in _ALWAYS_BLOCKING)]

    def to_json(self) -> list[dict[str, Any]]:
        return [check.to_json() for check in self.checks]


def listing(phrases: Sequence[str], separator: str = ", ", most: int = 8) -> str:
    """The first phrases and a count of the rest, so that a wide table still gives a short message."""
    shown = separator.join(phrases[:most])
    return shown if len(phrases) <= most else f"{shown}{separator}and {len(phrases) - most:,} more"
