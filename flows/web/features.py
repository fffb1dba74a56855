"""A row's values beside what is usual, in the order in which a person should read them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import asinh, inf, isnan

from cppcoad.reasons import Reason
from tasks.ledger.wording.phrases import describe_band, describe_value

_USUAL_HALF_WIDTH, _EDGE = 0.15, 0.47
"""As shares of the gauge, from its middle."""


@dataclass(frozen=True)
class FeatureRow:
    name: str
    value: str
    usual: str
    place: float | None
    """Of the value on a gauge from 0 to 1, whose middle 30% is the usual range."""
    is_reason: bool
    is_unusual: bool
    is_number: bool


def feature_rows(
    values: Mapping[str, float | str | None], usual: Mapping[str, list[float] | str], reasons: Sequence[Reason]
) -> list[FeatureRow]:
    """The reasons come first, then the other numbers that lie outside their usual range."""
    named = {each["feature"]: None if "rate" in each else each["usual"] for each in reasons}
    rows = [_row(name, value, usual.get(name, named.get(name)), name in named) for name, value in values.items()]
    rank = {name: position for position, name in enumerate(named)}
    return sorted(rows, key=lambda row: (rank.get(row.name, len(rank)), not row.is_unusual))


def _row(name: str, value: float | str | None, usual: list[float] | str | None, is_reason: bool) -> FeatureRow:
    if not isinstance(usual, list):
        return FeatureRow(
            name, describe_value(value), usual or "", None, is_reason, False, isinstance(value, int | float)
        )
    if not isinstance(value, int | float):
        return FeatureRow(
            name, describe_value(value), describe_band(usual), None, is_reason, False, isinstance(value, int | float)
        )
    is_unusual = not usual[0] <= value <= usual[1]
    return FeatureRow(
        name, describe_value(value), describe_band(usual), _place(value, *usual), is_reason, is_unusual, True
    )


def _place(value: float, low: float, high: float) -> float | None:
    """Distance counts less and less, so that far and very far differ.

    >>> [round(_place(value, 0, 10), 2) for value in (0, 5, 10, 20, 1e9)], round(_place(-1, 0, 0), 2)
    ([0.35, 0.5, 0.65, 0.81, 0.97], 0.03)
    """
    offset, reach = value - (low + high) / 2, (high - low) / 2
    distance = offset / reach if reach else offset and offset * inf
    if isnan(distance):
        return None
    return 0.5 + max(-_EDGE, min(_EDGE, _USUAL_HALF_WIDTH * asinh(distance) / asinh(1)))
