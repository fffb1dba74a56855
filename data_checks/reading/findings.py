"""What a column's values show it to be."""

from dataclasses import dataclass

from cppcoad.names import Kind


@dataclass(frozen=True)
class Feature:
    kind: Kind
    unit: str | None = None
    doubt: str | None = None
    """What the user should know of the choice, as the rest of a sentence about the column."""


@dataclass(frozen=True)
class LeftOut:
    reason: str
