"""A stream's state: all that the next batch needs, stored as versioned JSON."""

import json
from dataclasses import dataclass, field
from typing import Any, TypedDict

from tasks.ledger.database import LedgerError
from tasks.ledger.stream_records import DriftMonitorName, Epoch

FORMAT = 1
_EVENT_KINDS = 7
_STORED_NAMES = {"threshold_state": "rule", "source_cursors": "marks", "transform_state": "transform"}


class ContextCounts(TypedDict):
    rows: int
    alarms: int
    queries: int


@dataclass
class State:
    format: int = FORMAT
    step: int = 0
    batches: int = 0
    threshold_state: dict[str, Any] = field(default_factory=dict)
    """The threshold rule's own state. It carries on across promotions."""
    epochs: list[Epoch] = field(default_factory=list)
    champion: int | None = None
    challenger: int | None = None
    former_champions: list[int] = field(default_factory=list)
    totals: list[float] = field(default_factory=lambda: [0.0] * _EVENT_KINDS)
    sums: list[float] = field(default_factory=lambda: [0.0] * _EVENT_KINDS)
    """The plain and the decayed sum of each of `cppcoad.stream.metrics.EVENTS`."""
    contexts: dict[str, ContextCounts] = field(default_factory=dict)
    """By context key."""
    pool_size: int = 0
    pool_counts: dict[str, dict[str, int]] = field(default_factory=dict)
    pool_cursors: dict[str, dict[str, int]] = field(default_factory=dict)
    """Both by the models' input signature, then by context: rows ever added; the first unused position."""
    fresh_steps: int = 0
    fresh_spent: dict[str, int] = field(default_factory=dict)
    low_pools: list[str] = field(default_factory=list)
    source_cursors: dict[str, Any] = field(default_factory=dict)
    """How far each source with a cursor has been read."""
    drift: dict[str, dict[DriftMonitorName, dict[str, Any]]] = field(default_factory=dict)
    """By context: each monitor's own state."""
    transform_state: dict[str, Any] = field(default_factory=dict)
    """The transform's own state. It is stored only if there is any, as released ledgers hash a state without it."""

    def dumps(self) -> str:
        stored = {_STORED_NAMES.get(name, name): value for name, value in vars(self).items()}
        if not self.transform_state:
            del stored["transform"]
        return json.dumps(stored, sort_keys=True, separators=(",", ":"))

    @classmethod
    def loads(cls, text: str) -> "State":
        try:
            values = json.loads(text)
            if values["format"] > FORMAT:
                raise LedgerError("This stream's state comes from a newer cppcoad. Upgrade cppcoad.")
            names = {stored: name for name, stored in _STORED_NAMES.items()}
            return cls(**{names.get(stored, stored): value for stored, value in values.items()})
        except (ValueError, TypeError, KeyError) as error:
            raise LedgerError("This stream's state is damaged. Restore the ledger from a backup.") from error
