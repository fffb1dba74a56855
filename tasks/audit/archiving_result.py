"""What archiving reports. It stands apart so that a flow can name it without importing Arrow."""

from typing import TypedDict


class Archiving(TypedDict):
    """What a run did, or in a dry run would do."""

    decisions: int
    segments: int
    bytes: int
    dropped_inputs: int
    """The decisions whose inputs were dropped."""
    live_decisions: int
    location: str
