"""Every kind of record: its stored name, and the type of its body."""

from tasks.ledger.records import archive as archive_records
from tasks.ledger.records import models as model_records
from tasks.ledger.records import stream as stream_records
from tasks.ledger.records.chain import RecordKind

BATCH = RecordKind[stream_records.BatchSummary]("batch")
CHUNK = RecordKind[stream_records.ChunkRecord]("part")
EPOCH = RecordKind[stream_records.EpochRecord]("epoch")
POOL = RecordKind[stream_records.PoolRecord]("pool")
LOW_POOL = RecordKind[stream_records.LowPoolRecord]("low_pool")
WAITING = RecordKind[stream_records.WaitingRecord]("waiting")
QUARANTINE = RecordKind[stream_records.QuarantineRecord]("quarantine")
DROPPED = RecordKind[stream_records.DroppedRecord]("dropped")
LABELS = RecordKind[stream_records.LabelsRecord]("labels")
HISTORY_LABELS = RecordKind[stream_records.HistoryLabelsRecord]("history_labels")
SPOT_CHECKS = RecordKind[stream_records.SpotChecksRecord]("spot_checks")
INCIDENTS = RecordKind[stream_records.IncidentsRecord]("incidents")
HISTORY_PASTS = RecordKind[stream_records.HistoryPastsRecord]("history_pasts")
REANCHOR = RecordKind[stream_records.ReanchorRecord]("reanchor")

ARCHIVE = RecordKind[archive_records.ArchiveRecord]("archive")
RETENTION = RecordKind[archive_records.RetentionRecord]("retention")

MODEL = RecordKind[model_records.ModelRecord]("model")
PROMOTION = RecordKind[model_records.PromotionRecord]("move")
REFUSAL = RecordKind[model_records.RefusalRecord]("refusal")
LIFT = RecordKind[model_records.LiftRecord]("lift")
