"""Reading what has moved from the ledger to Parquet files. The ledger's own records say which file holds what.

Every view of the ledger has an `Archive`, so Arrow is imported only once a file is read.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from hashlib import sha256
from typing import TYPE_CHECKING, Any, NamedTuple

from tasks.ledger.archive.store import ArchiveError, ArchiveStore, SlicedFile
from tasks.ledger.records.archive import FORMAT, ArchivedFile, ArchiveRecord, Part, RetentionRecord, SegmentFiles
from tasks.ledger.records.chain import BATCH, CHUNK, INCIDENTS, Record

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

ARCHIVED_KINDS = (CHUNK, BATCH, INCIDENTS)
"""The records that come with every batch. The others come with people's work and with training, and stay."""
RECORD_COLUMNS = ("seq", "kind", "key", "at", "state_digest", "hash", "body")
ID_START = 64
_READ_WHOLE = 2**20
"""An object store hands over so many bytes in about the time that it takes to answer."""


class _Group(NamedTuple):
    place: tuple[str, int, tuple[str, ...]]
    rows: "pa.Table"


class Archive:
    """A stream's segments as of one snapshot. It keeps the last row group that it read of each part."""

    def __init__(
        self,
        store: ArchiveStore,
        newest: Record[ArchiveRecord] | None,
        retention: Record[RetentionRecord] | None,
        every: Callable[[], Iterable[Record[ArchiveRecord]]],
    ) -> None:
        self.store, self._every = store, every
        self.newest = newest.body if newest else None
        if self.newest and self.newest["format"] > FORMAT:
            raise ArchiveError("This stream was archived by a newer cppcoad. Upgrade cppcoad.")
        self.last_step = self.newest["last_step"] if self.newest else 0
        self.last_seq = self.newest["last_seq"] if self.newest else 0
        self.retention = retention.body if retention else None
        self.last_dropped = self.retention["last_step"] if self.retention else 0
        """The last step whose inputs were dropped."""
        self.passed_over: list[SegmentFiles] = []
        """Damaged segments, whose records `verify` does without."""
        self._files: dict[Part, tuple[str, pq.ParquetFile]] = {}
        self._groups: dict[Part, _Group] = {}

    @cached_property
    def sealed(self) -> list[ArchiveRecord]:
        """Oldest first."""
        return [record.body for record in self._every()] if self.newest else []

    @cached_property
    def segments(self) -> list[SegmentFiles]:
        return list(self.sealed)

    def include_unsealed(self, segment: SegmentFiles) -> None:
        """Read the next segment from its files, as all readers will once it is sealed."""
        self.segments.append(segment)
        self.last_step, self.last_seq = segment["last_step"], segment["last_seq"]

    def decisions(self, steps: Sequence[int], columns: Sequence[str]) -> Iterator["pa.Table"]:
        """Those of these rising steps that are archived, in pieces. `columns` must include `step`."""
        import pyarrow as pa

        for segment in self._holding("step", steps):
            later = {"notify": pa.int64(), "triage_score": pa.float64()} if segment["format"] == 1 else {}
            for rows in self._rows(segment, "decisions", "step", steps, [n for n in columns if n not in later]):
                yield pa.table({n: pa.nulls(len(rows), later[n]) if n in later else rows[n] for n in columns})

    def may_hold(self, id: str) -> bool:
        """No file is read."""
        return any(_may_hold(segment, id) for segment in self.segments)

    def steps_of_ids(self, ids: Collection[str]) -> list[int]:
        """In rising order. It reads the ids of each segment in whose range one of these lies."""
        import pyarrow as pa
        import pyarrow.compute as pc

        steps = list[int]()
        # An argument of the command line may hold bytes that are no text, and that no id has.
        wanted = pa.array([id for id in ids if id.encode(errors="replace").decode() == id], pa.string())
        for segment in self.segments:
            if any(_may_hold(segment, id) for id in ids):
                for rows in self._rows(segment, "decisions", "step", range(self.last_step + 1), ["step", "id"]):
                    steps += rows["step"].filter(pc.is_in(rows["id"], wanted)).to_pylist()
        return steps

    def records(self, seqs: range, kinds: Collection[str] = ()) -> Iterator[Record[Any]]:
        for segment in self._holding("seq", seqs):
            if segment not in self.passed_over:
                for rows in self._rows(segment, "records", "seq", seqs, RECORD_COLUMNS):
                    yield from (record for record in _as_records(rows) if not kinds or record.kind in kinds)

    def chunk_of(self, step: int) -> Record[Any] | None:
        for segment in self._holding("step", [step]):
            later = range(step, segment["last_step"] + 1)
            for rows in self._rows(segment, "records", "last_step", later, [*RECORD_COLUMNS, "last_step"]):
                return next(_as_records(rows[:1]))
        return None

    def cell(self, seq: int, part: Part, column: str) -> Any:
        """Of the row that a chunk's record has in this part."""
        for segment in self._holding("seq", [seq]):
            for rows in self._rows(segment, part, "seq", [seq], sorted({"seq", column})):
                return rows[column][0].as_py()
        return None

    def incident_rows(self, seqs: range) -> Iterator[tuple[int, str, str, str]]:
        """The `incident`, `entity`, `at` and `body` of the rows that these records added, oldest first."""
        names = ["incident", "entity", "at", "body"]
        for segment in self._holding("seq", seqs):
            for rows in self._rows(segment, "incidents", "seq", seqs, ["seq", *names]):
                yield from zip(*(rows[name].to_pylist() for name in names), strict=True)

    def incident(self, number: int) -> str | None:
        """The body of its last row."""
        for segment in reversed(self.segments):
            if (span := segment["incidents"]) and span[0] <= number <= span[1]:
                pieces = list(self._rows(segment, "incidents", "incident", [number], ["incident", "body"]))
                if pieces:
                    return pieces[-1]["body"][-1].as_py()
        return None

    def pasts(self, file: ArchivedFile) -> dict[tuple[str, str], bytes]:
        """By the model's scope and the entity's key."""
        with self._unpacking(file):
            rows = self._open(file).read(use_threads=False).to_pylist()
        return {(row["scope"], row["entity"]): row["past"] for row in rows}

    def _holding(self, what: str, wanted: Sequence[int]) -> list[SegmentFiles]:
        def holds(segment: Any) -> bool:
            return _any_between(wanted, segment[f"first_{what}"], segment[f"last_{what}"])

        is_archived = len(wanted) and wanted[0] <= getattr(self, f"last_{what}")
        return list(filter(holds, self.segments)) if is_archived else []

    def _rows(
        self, segment: SegmentFiles, part: Part, key: str, wanted: Sequence[int], columns: Sequence[str]
    ) -> Iterator["pa.Table"]:
        """Those whose `key` is among the rising numbers `wanted`, a row group at a time."""
        if (file := segment["files"].get(part)) is None:
            return
        with self._unpacking(file):
            if part not in self._files or self._files[part][0] != file["name"]:
                self._files[part] = file["name"], self._open(file)
            parquet = self._files[part][1]
            for number in range(parquet.num_row_groups):
                bounds = parquet.metadata.row_group(number).column(parquet.schema.names.index(key)).statistics
                if not (bounds and bounds.has_min_max and _any_between(wanted, bounds.min, bounds.max)):
                    continue
                place = file["name"], number, tuple(columns)
                if part not in self._groups or self._groups[part].place != place:
                    self._groups[part] = _Group(place, parquet.read_row_group(number, columns, use_threads=False))
                rows = self._groups[part].rows
                if len(rows := _among(rows, key, wanted)):
                    yield rows

    def _open(self, file: ArchivedFile) -> "pq.ParquetFile":
        import pyarrow as pa
        import pyarrow.parquet as pq

        source = SlicedFile(partial(self.store.read, file["name"]), file["bytes"])
        if file["bytes"] <= _READ_WHOLE:
            if sha256(content := source.read()).hexdigest() != file["sha256"]:
                raise self.store.damaged(file["name"], "was changed")
            source = pa.BufferReader(content)
        return pq.ParquetFile(source, pre_buffer=False, page_checksum_verification=True)

    @contextmanager
    def _unpacking(self, file: ArchivedFile) -> Iterator[None]:
        from pyarrow import ArrowException

        try:
            yield
        except (ArrowException, OSError, KeyError, ValueError) as error:
            raise self.store.damaged(file["name"], "is damaged") from error


def _may_hold(segment: SegmentFiles, id: str) -> bool:
    return (span := segment["ids"]) is not None and span[0] <= id[:ID_START] <= span[1]


def _as_records(rows: "pa.Table") -> Iterator[Record[Any]]:
    seqs, *texts = (rows[name].to_pylist() for name in RECORD_COLUMNS)
    return map(Record, seqs, *texts)


def _any_between(rising: Sequence[int], low: int, high: int) -> bool:
    return bisect_left(rising, low) < bisect_right(rising, high)


def _among(rows: "pa.Table", key: str, wanted: Sequence[int]) -> "pa.Table":
    import numpy as np

    values = rows[key].to_numpy()
    if isinstance(wanted, range):
        return rows.filter((wanted.start <= values) & (values < wanted.stop))
    return rows.filter(np.isin(values, wanted))
