"""The fields of a stream's status, as `status --json` shows them."""

from typing import TYPE_CHECKING, NamedTuple, TypedDict

from cppcoad.review.recall import StreamRecall
from cppcoad.stream.metrics import StreamMetrics
from tasks.ledger.records.models import Cleaning, PromotionEntry
from tasks.ledger.records.state import ContextCounts
from tasks.ledger.records.stream import DriftMonitorName, PoolStatus
from tasks.ledger.records.triage import FalseShareFacts
from tasks.models.protocol import MethodFacts
from tasks.operations.alerts.set_aside import SetAside
from tasks.operations.journal import Problem, RunKind
from tasks.stream.detection.holding import QuarantinedBatch

if TYPE_CHECKING:
    from data_checks.missingness import CheckResult


class LastBatch(TypedDict):
    at: str
    name: str
    rows: int
    alarms: int
    failed_checks: "list[CheckResult]"
    without_guarantee: int


class ContextStatus(PoolStatus, ContextCounts):
    twin_trust: float
    rows_lacking: int
    drift: list[DriftMonitorName]


class VersionEntry(TypedDict):
    at: str
    version: int
    origin: str
    rows: int
    scorer: str


class LastRun(TypedDict):
    at: str
    succeeded: bool
    last_success: str | None


class Queue(TypedDict):
    count: int
    since: str | None
    """When the oldest came."""


class PipelineFacts(TypedDict):
    problems: list[Problem]
    last_runs: dict[RunKind, LastRun]
    backlog: Queue | None
    """Files in the inbox. None for a source that cannot tell."""
    undelivered_alerts: Queue
    set_aside_alerts: list[SetAside]


class StreamFacts(PipelineFacts, MethodFacts):
    stream: str
    alpha: float
    champion: int | None
    challenger: int | None
    steps: int
    batches: int
    epoch: int
    entities: int
    """Those that have a past, which only series do."""
    incidents: int
    open_incidents: int
    last_batch: LastBatch | None
    metrics: StreamMetrics
    false_share: FalseShareFacts
    spot_checks: StreamRecall
    cleaning: Cleaning | None
    """What verdicts did to the champion's pool."""
    contexts: list[ContextStatus]
    waiting: list[str]
    quarantined: list[QuarantinedBatch]
    versions: list[VersionEntry]
    moves: list[PromotionEntry]
    hold: PromotionEntry | None
    """The rollback that keeps retraining from promoting."""
    records_behind: dict[str, int]
    ledger_head: str


class StreamStatus(StreamFacts):
    healthy: bool
    attention: list[str]
    urgent: list[str]
    """The first notes of `attention`: those that need a person now."""


class Checkup(NamedTuple):
    urgent: list[str]
    pipeline: PipelineFacts
    status: StreamStatus | None
    """None while the ledger cannot be read."""
