"""The bodies of the records that seal the archive."""

from typing import Literal, TypedDict

FORMAT = 2
"""The decisions of format 1 lack the columns of triage."""
Part = Literal["decisions", "inputs", "records", "incidents"]


class ArchivedFile(TypedDict):
    name: str
    """Relative to the stream's folder in the archive, so that the archive can be moved."""
    bytes: int
    sha256: str


class KeptRows(TypedDict):
    """Copies of archived rows, which stay in the ledger so that the live stream never needs the archive's store."""

    incidents: int
    """The last row of each incident that was open where the archive ends."""
    decisions: int
    """The peaks of those incidents, and the spot checks."""
    digest: str


class SegmentFiles(TypedDict):
    """A segment is a stretch of the chain, with the decisions that were made in it."""

    format: int
    first_seq: int
    last_seq: int
    first_step: int
    last_step: int
    until: str
    """When its last record was written."""
    files: dict[Part, ArchivedFile]
    """A part without rows has no file."""
    rows: dict[Part, int]
    batches: int
    ids: tuple[str, str] | None
    """How its lowest and its highest id begin. This and the next spare most searches the files."""
    incidents: tuple[int, int] | None


class ArchiveRecord(SegmentFiles):
    """A segment has left the ledger."""

    kept_batch: int | None
    """The `seq` of the last batch's record up to here, which stays too."""
    kept: KeptRows
    who: str


class RetentionRecord(TypedDict):
    """The inputs of the stream's steps up to `last_step`, where a segment ends, are dropped."""

    first_step: int
    last_step: int
    last_seq: int
    older_than: str
    pasts: ArchivedFile | Literal["lost"] | None
    """The entities' pasts at this point, from which replay goes on. None if there were no series."""
    who: str


class Archiving(TypedDict):
    """What a run did, or in a dry run would do."""

    decisions: int
    segments: int
    bytes: int
    dropped_inputs: int
    """The decisions whose inputs were dropped."""
    live_decisions: int
    location: str
