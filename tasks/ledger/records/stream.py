"""The bodies of the records about a stream's batches, pool, labels and epochs.

A record is hashed as the JSON that it was written as, so keys keep their spelling. Keys that early ledgers
lack are `NotRequired`.
"""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NotRequired, TypedDict

from cppcoad.reasons import Reason
from tasks.ledger.records.incidents import IncidentCounts, IncidentStart, StoredIncident

if TYPE_CHECKING:
    from cppcoad.series.rules import Rules
    from data_checks.missingness import CheckResult

DriftMonitorName = Literal["pool", "twin"]


class DriftSignal(TypedDict):
    step: int
    context: str
    monitor: DriftMonitorName


class ExplainedRow(TypedDict):
    id: str
    step: int
    context: str
    z: float
    threshold: float
    guarantee: str
    reasons: list[Reason]


class Degraded(TypedDict):
    """The rows of a batch that were decided without their guarantee, since a check on them failed."""

    rows: int
    reasons: list[str]
    """A few whole sentences, bounded in number and length. They may quote users' text."""


class HistoryPastsRecord(TypedDict):
    """The pasts that a model's history gave to entities of which the stream had no row."""

    model_version: int
    rows: int
    digest: str


class BatchSummary(TypedDict):
    """A decided batch. The record's key is the batch's digest."""

    name: str
    number: int
    model_version: int
    first_step: int
    rows: int
    repeated_rows: int
    alarms: int
    held_back: NotRequired[int]
    """How many of the alarms, if any."""
    queries: int
    rows_used: int
    without_guarantee: int
    """Rows of contexts without calibration rows, and degraded rows. Of series: late rows, and those of new ones."""
    late_rows: NotRequired[int]
    misdated_rows: NotRequired[int]
    """Those of the late rows whose time cannot be right."""
    turned_away_rows: NotRequired[int]
    """Those of new entities that found no room under the limit."""
    idle_entities: NotRequired[int]
    """How many of the stream's entities have ended, and would give way to new ones."""
    notices: NotRequired[list[str]]
    """On settings that took effect with this batch, or did not."""
    incidents: NotRequired[IncidentCounts]
    first_incidents: NotRequired[list[StoredIncident]]
    """Each is present only if there is any."""
    degraded: NotRequired[Degraded]
    """Present only if there are such rows."""
    failed_checks: "list[CheckResult]"
    drift: list[DriftSignal]
    first_alarms: list[ExplainedRow]
    """Of those that people are told of, as are `first_incidents`."""
    most_unusual: NotRequired[list[ExplainedRow]]
    """The rows that came nearest to alarming, if none did."""
    method: str
    guarantee: str


class StoredPolicy(TypedDict):
    """The arguments of `Policy`."""

    method: str
    alpha: float
    delta: float
    eta: float
    zeta: str
    ties: str
    rule: str
    mode: str
    size: int
    early_stopping: bool | None
    seed: int


class ChunkStart(TypedDict):
    """What replay needs in order to start at a chunk."""

    rule: dict[str, Any] | None
    """The threshold rule's own state. Under `bh` it is None between checkpoints."""
    cursors: dict[str, int]


class ChunkDigests(TypedDict):
    decisions: str
    inputs: str
    reasons: str


class SeriesRules(TypedDict):
    margin: float
    metrics: "Rules"


class SeriesRulesRecord(SeriesRules):
    """What holds for series from a step on, from algorithm 2 on."""

    first_step: int
    who: str


class NewVerdicts(TypedDict):
    """The verdicts between a record and a chunk, on the steps from `first_step` on."""

    after: int
    first_step: int


class StoredFleet(TypedDict):
    terms: dict[str, Any]
    """The fields of `Terms`."""
    most_entities: int
    ends_batch: bool


class StoredSeries(TypedDict):
    features: list[str]
    metric: str | None
    margin: float
    algorithm: NotRequired[int]
    """1 where it is absent."""
    verdicts: NotRequired[NewVerdicts]
    """Those that the pasts took in before this chunk."""
    fleet: NotRequired[StoredFleet]
    """From algorithm 2 on."""


class ChunkMethod(TypedDict, total=False):
    """How a chunk was decided. One of series has `series`, and one of a table has all the others."""

    policy: StoredPolicy
    before: ChunkStart
    window_ends: dict[str, int]
    uncalibrated: list[str]
    series: StoredSeries


class ChunkRecord(ChunkMethod):
    """Consecutive decisions of one batch."""

    first_step: int
    last_step: int
    batch: int
    batch_name: str
    model_version: int
    digests: ChunkDigests
    incidents: NotRequired[IncidentStart]
    """Present if the rows had times."""


class EpochTerms(TypedDict):
    alpha: float
    delta: float
    eta: float
    zeta: str
    rule: str
    fdr_control: bool


class Epoch(TypedDict):
    first_step: int
    terms: EpochTerms


class EpochRecord(Epoch):
    number: int
    who: str
    why: str


class PoolOrigin(TypedDict):
    origin: str
    who: NotRequired[str]


class PoolRecord(PoolOrigin):
    """Rows added to the calibration pool. One without rows notes, by its key, that a file was taken in."""

    first_position: int
    rows: int
    digest: str


class WithdrawalRecord(TypedDict):
    """The positions of all the rows in the pool that no longer calibrate, since their verdicts were taken back."""

    positions: list[int]


class PoolStatus(TypedDict):
    context: str
    calibration_rows: int
    lasts_rows: int | None
    """How many more stream rows a `fresh` pool serves at the rate so far."""
    low: bool


class LowPoolRecord(TypedDict):
    pools: list[PoolStatus]
    """Those that have just turned low."""


class WaitingRecord(TypedDict):
    """A batch that waits for calibration rows. The record's key is the batch's digest."""

    name: str
    reason: str
    needed: dict[str, int]


class QuarantineRecord(TypedDict):
    name: str
    reason: str
    file: str


class DroppedRecord(TypedDict):
    name: str
    who: str
    corrected_by: NotRequired[str]
    """The batch that was decided in its place."""


class VerdictOrigin(TypedDict):
    name: str
    """The file, or whatever else they came by."""
    who: str
    given_at: NotRequired[str]
    """Earlier than the record's time if they waited for a batch."""


class LabelsRecord(VerdictOrigin):
    rows: int
    digest: str
    corrected: int


class HistoryVerdict(NamedTuple):
    id: str
    key: int
    """The row's key under the inputs that had this signature."""
    signature: str
    label: int | None
    drawn: bool
    """Whether the queue drew the row to clean the pool."""


class HistoryLabelsRecord(VerdictOrigin):
    verdicts: list[tuple[str, int, str, int | None, bool]]
    """The fields of `HistoryVerdict`."""


class SpotChecksRecord(TypedDict):
    """Rows that were drawn at random from a range of steps, and from these contexts if any is listed."""

    rows: int
    digest: str
    first_step: int
    last_step: int
    contexts: list[str]
    who: str


class ReanchorRecord(TypedDict):
    lost_head: str | None
    who: str
    why: str
