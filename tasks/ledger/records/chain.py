"""Records: their kinds, their hash chain, and the copy of the chain's head that lives outside the ledger."""

import json
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeGuard, TypeVar

from configs.settings import Settings
from tasks.base.files import write_atomically
from tasks.ledger.records import archive, incidents, models, stream, triage

Body = TypeVar("Body")
Body_co = TypeVar("Body_co", covariant=True)


class Head(NamedTuple):
    seq: int = 0
    hash: str = ""

    def __str__(self) -> str:
        return f"{self.seq}:{self.hash}"


@dataclass(frozen=True)
class Record(Generic[Body_co]):
    """One event. Its body holds a digest of every row that the event added to another table."""

    seq: int
    kind: str
    key: str
    at: str
    state_digest: str
    hash: str
    text: str

    @cached_property
    def body(self) -> Body_co:
        return json.loads(self.text)

    @property
    def head(self) -> Head:
        """The chain's head as of this record."""
        return Head(self.seq, self.hash)

    def hash_after(self, previous: str, stream: str) -> str:
        return digest_of([previous, stream, self.seq, self.kind, self.key, self.at, self.state_digest, self.text])


class RecordKind(str, Generic[Body]):
    """A kind's stored name, which tells the type checker what its records hold."""

    def matches(self, record: Record[object]) -> TypeGuard[Record[Body]]:
        return record.kind == self


def digest_of(value: Any) -> str:
    """SHA-256 of a value's compact JSON."""
    return sha256(json.dumps(value, separators=(",", ":")).encode()).hexdigest()


def head_file(settings: Settings) -> Path:
    heads = settings.path(settings.stores.head) if settings.stores.head else settings.home / "heads"
    return heads / f"{settings.stream}.json"


def read_head(file: Path) -> Head | None:
    """None if the file is absent or damaged."""
    try:
        stored = json.loads(file.read_bytes())
        return Head(int(stored["seq"]), str(stored["hash"]))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def write_head(file: Path, head: Head) -> None:
    write_atomically(file, json.dumps({"format": 1, **head._asdict()}).encode())


BATCH = RecordKind[stream.BatchSummary]("batch")
CHUNK = RecordKind[stream.ChunkRecord]("part")
EPOCH = RecordKind[stream.EpochRecord]("epoch")
POOL = RecordKind[stream.PoolRecord]("pool")
WITHDRAWAL = RecordKind[stream.WithdrawalRecord]("withdrawal")
LOW_POOL = RecordKind[stream.LowPoolRecord]("low_pool")
WAITING = RecordKind[stream.WaitingRecord]("waiting")
QUARANTINE = RecordKind[stream.QuarantineRecord]("quarantine")
DROPPED = RecordKind[stream.DroppedRecord]("dropped")
LABELS = RecordKind[stream.LabelsRecord]("labels")
HISTORY_LABELS = RecordKind[stream.HistoryLabelsRecord]("history_labels")
SPOT_CHECKS = RecordKind[stream.SpotChecksRecord]("spot_checks")
INCIDENTS = RecordKind[incidents.IncidentsRecord]("incidents")
ACTION = RecordKind[incidents.ActionRecord]("action")
HISTORY_PASTS = RecordKind[stream.HistoryPastsRecord]("history_pasts")
SERIES_RULES = RecordKind[stream.SeriesRulesRecord]("series_rules")
REANCHOR = RecordKind[stream.ReanchorRecord]("reanchor")

DRAW = RecordKind[triage.DrawRecord]("draw")
MEASURE = RecordKind[triage.MeasureRecord]("false_share")
TRIAGE = RecordKind[triage.TriageRecord]("triage")
DIGEST = RecordKind[triage.DigestRecord]("digest")

ARCHIVE = RecordKind[archive.ArchiveRecord]("archive")
RETENTION = RecordKind[archive.RetentionRecord]("retention")

MODEL = RecordKind[models.ModelRecord]("model")
PROMOTION = RecordKind[models.PromotionRecord]("move")
REFUSAL = RecordKind[models.RefusalRecord]("refusal")
LIFT = RecordKind[models.LiftRecord]("lift")
