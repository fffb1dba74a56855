"""What opens and closes incidents besides alarms. Series report these from algorithm 2 on."""

from typing import Literal, NamedTuple

from cppcoad.reasons import Reason


class MetricChange(NamedTuple):
    """Of one series of a row's entity. `away` comes with each alarm that the series has a part in."""

    row: int
    what: Literal["away", "worse", "back", "steady", "accepted"]
    """`steady` is `back` after a fault that was clear and unbroken, so that no relapse need be waited for."""
    time: int
    """For `back` and `steady`, that of the last row that was away."""
    context: str
    reason: Reason
    """Its `usual` is the range from before the fault."""
    is_alone_enough: bool
    """Whether the series would have raised the alarm by itself."""


class EntityChange(NamedTuple):
    """It takes effect just before a row, which may be another entity's."""

    row: int
    what: Literal["silent", "resumed", "retired"]
    key: str
    name: str
    time: int
    step: int
    """That of the entity's last row, or 0."""
    note: str = ""


class Changes(NamedTuple):
    """Each list is in the order of the rows."""

    metrics: list[MetricChange]
    entities: list[EntityChange]
    accept_after: int
    """In seconds."""
