"""Where a stream stands: all that its next batch needs, as versioned JSON, and its followers' cursors."""

import json
from dataclasses import dataclass, field
from typing import Any, Generic, TypedDict, TypeVar

from tasks.ledger.database.opening import LedgerError
from tasks.ledger.records.stream import DriftMonitorName, Epoch

FORMAT = 3
_EVENT_KINDS = 7
_STORED_NAMES = {"threshold_state": "rule", "source_cursors": "marks"}
_ADDED_BY_FORMAT = {
    3: ("held_alarms", "held_incidents"),
    2: ("incidents", "open_incidents", "entities", "pasts_digest"),
}
Cursor = TypeVar("Cursor")


class ContextCounts(TypedDict):
    rows: int
    alarms: int
    queries: int


@dataclass
class State:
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
    incidents: int = 0
    open_incidents: int = 0
    entities: int = 0
    pasts_digest: str = ""
    """See `tasks.ledger.entities.pasts`."""
    held_alarms: int = 0
    held_incidents: int = 0

    @property
    def unlabelled_rows(self) -> int:
        _, _, alarms, _, quiet, *_ = self.totals
        return round(alarms + quiet)

    def dumps(self) -> str:
        """In the oldest format that can hold it, as the ledger's last record may have hashed it so."""
        stored = {_STORED_NAMES.get(name, name): value for name, value in vars(self).items()} | {"format": FORMAT}
        for number, added in _ADDED_BY_FORMAT.items():
            if any(stored[name] for name in added):
                break
            stored = {name: value for name, value in stored.items() if name not in added} | {"format": number - 1}
        return json.dumps(stored, sort_keys=True, separators=(",", ":"))

    @classmethod
    def loads(cls, text: str) -> "State":
        try:
            values = json.loads(text)
            if values.pop("format") > FORMAT:
                raise LedgerError("This stream's state comes from a newer cppcoad. Upgrade cppcoad.")
            names = {stored: name for name, stored in _STORED_NAMES.items()}
            return cls(**{names.get(stored, stored): value for stored, value in values.items()})
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise LedgerError("This stream's state is damaged. Restore the ledger from a backup.") from error


class Follower(str, Generic[Cursor]):
    """A follower's stored name. Its cursor is empty until it first moves."""


class AlertsCursor(TypedDict, total=False):
    seq: int
    """The last record that was dealt with."""


class MlflowCursor(TypedDict, total=False):
    seq: int
    project: str
    """The project's id, until the first model's record holds it."""
    name: str
    """Of the experiment and the registered model."""
    run_id: str
    step: int
    sums: list[float] | None
    """The decayed sums at `step`, from which the curves go on."""
    ended_at: float
    described: int
    verdicts: int


class ArchivingCursor(TypedDict, total=False):
    """Where the segment last written ends. After a kill the same files are written again, so none is left over."""

    seq: int


ALERTS = Follower[AlertsCursor]("alerts")
MLFLOW = Follower[MlflowCursor]("mlflow")
ARCHIVING = Follower[ArchivingCursor]("archiving")
