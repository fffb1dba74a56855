"""Writing a segment of the ledger as Parquet files. Values stay as they were hashed, so the chain covers them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tasks.base.files import file_digest
from tasks.ledger.archive.reading import ARCHIVED_KINDS, ID_START, RECORD_COLUMNS
from tasks.ledger.decisions.chunks import chunk_cell
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.entities.incidents import incident_rows
from tasks.ledger.ledger import View
from tasks.ledger.records.archive import FORMAT, ArchivedFile, Part, SegmentFiles
from tasks.ledger.records.chain import BATCH, CHUNK, INCIDENTS, Record

_GROUP_ROWS, _GROUP_BYTES = 50_000, 2**21
"""A row group is what a reader must unpack to get at one row."""
_KEYS = ("step", "seq", "last_step", "incident")
"""Readers choose row groups by the statistics of these."""
_NUMBER, _TEXT = pa.int64(), pa.string()
_RECORDS = pa.schema(dict.fromkeys([*RECORD_COLUMNS, "reasons"], _TEXT) | {"seq": _NUMBER, "last_step": _NUMBER})
_INPUTS = pa.schema({"seq": _NUMBER, "first_step": _NUMBER, "inputs": pa.binary()})
_INCIDENTS = pa.schema({"seq": _NUMBER, "incident": _NUMBER, "entity": _TEXT, "at": _TEXT, "body": _TEXT})
_PASTS = pa.schema({"scope": _TEXT, "entity": _TEXT, "past": pa.binary()})
_ENCODINGS = {
    _NUMBER: ("PLAIN", "DICTIONARY", "DELTA_BINARY_PACKED"),
    pa.float64(): ("PLAIN", "DICTIONARY", "BYTE_STREAM_SPLIT"),
    _TEXT: ("PLAIN", "DICTIONARY", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"),
    pa.binary(): ("PLAIN",),
}
_SAMPLE_ROWS = 10_000


@dataclass(frozen=True)
class Span:
    """What one segment will hold."""

    seqs: range
    steps: range
    until: str


def write_segment(view: View, span: Span, folder: Path) -> SegmentFiles:
    """Each file lies in `folder` under its name in the archive."""

    def records(*kinds: Any) -> Iterator[Record[Any]]:
        return view.records(*kinds, after=span.seqs.start - 1, until=span.seqs[-1])

    ids, numbers = list[str](), list[int]()

    def decisions() -> Iterator[pa.Table]:
        for start in span.steps[::_GROUP_ROWS]:
            rows = stored_decisions(view, start, min(start + _GROUP_ROWS - 1, span.steps[-1]))
            ids.extend(id[:ID_START] for id in pc.min_max(rows["id"]).as_py().values() if id is not None)
            yield rows

    def incidents() -> Iterator[tuple[Any, ...]]:
        for record in records(INCIDENTS):
            rows = incident_rows(view, record.seq)
            numbers.extend(row[0] for row in rows[:1] + rows[-1:])
            yield from ((record.seq, *row) for row in rows)

    inputs = ((each.seq, each.body["first_step"], chunk_cell(view, each, "inputs")) for each in records(CHUNK))
    parts: dict[Part, Iterable[pa.Table]] = {
        "decisions": decisions(),
        "inputs": _row_groups(inputs, _INPUTS),
        "records": _row_groups((_with_reasons(view, record) for record in records(*ARCHIVED_KINDS)), _RECORDS),
        "incidents": _row_groups(incidents(), _INCIDENTS),
    }
    stem = f"{span.steps.start:012}-{span.steps.stop - 1:012}"
    written = {part: _write(groups, folder, f"{part}/{stem}") for part, groups in parts.items()}
    return {
        "format": FORMAT,
        "first_seq": span.seqs.start,
        "last_seq": span.seqs[-1],
        "first_step": span.steps.start,
        "last_step": span.steps.stop - 1,
        "until": span.until,
        "files": {part: file for part, (file, _) in written.items() if file},
        "rows": {part: rows for part, (_, rows) in written.items()},
        "batches": sum(1 for _ in records(BATCH)),
        "ids": (min(ids), max(ids)) if ids else None,
        "incidents": (min(numbers), max(numbers)) if numbers else None,
    }


def write_pasts(pasts: Mapping[tuple[str, str], bytes], step: int, folder: Path) -> ArchivedFile | None:
    """As `Archive.pasts` reads them."""
    rows = ((*name, pasts[name]) for name in sorted(pasts))
    return _write(_row_groups(rows, _PASTS), folder, f"pasts/{step:012}")[0]


def step_in_name(name: str) -> int:
    """The step that a file's name starts with, or 0 if the file is none of ours.

    >>> step_in_name("pasts/000000000120-20580b061bc54add.parquet"), step_in_name("inputs/notes.txt")
    (120, 0)
    """
    return int(match[1]) if (match := re.fullmatch(r"\w+/(\d{12})-[\da-f-]+\.parquet", name)) else 0


def _with_reasons(view: View, record: Record[object]) -> tuple[Any, ...]:
    own = record.seq, record.kind, record.key, record.at, record.state_digest, record.hash, record.text
    if CHUNK.matches(record):
        return *own, chunk_cell(view, record, "reasons"), record.body["last_step"]
    return *own, None, None


def _row_groups(rows: Iterable[tuple[Any, ...]], schema: pa.Schema) -> Iterator[pa.Table]:
    group, size = [], 0
    for row in rows:
        group.append(row)
        if (size := size + sum(len(cell) for cell in row if isinstance(cell, str | bytes))) >= _GROUP_BYTES:
            yield pa.table(list(zip(*group, strict=True)), schema=schema)
            group, size = [], 0
    if group:
        yield pa.table(list(zip(*group, strict=True)), schema=schema)


def _write(groups: Iterable[pa.Table], folder: Path, stem: str) -> tuple[ArchivedFile | None, int]:
    """The name ends in the digest, so no run can replace a sealed file with another. Also gives the count of rows."""
    groups, rows, path = iter(groups), 0, folder / stem
    if (first := next(groups, None)) is None:
        return None, 0
    path.parent.mkdir(exist_ok=True)
    with pq.ParquetWriter(path, first.schema, **_options(first)) as writer:
        for group in chain([first], groups):
            writer.write_table(group)
            rows += len(group)
    digest = file_digest(path)
    name = f"{stem}-{digest[:16]}.parquet"
    return {"name": name, "bytes": path.rename(folder / name).stat().st_size, "sha256": digest}, rows


def _options(sample: pa.Table) -> dict[str, Any]:
    """Each column gets the encoding under which its first rows take least."""

    def size(name: str, encoding: str) -> int:
        file = pa.BufferOutputStream()
        pq.write_table(sample.select([name])[:_SAMPLE_ROWS], file, compression="zstd", **_encoded({name: encoding}))
        return file.tell()

    best = {each.name: min(_ENCODINGS[each.type], key=partial(size, each.name)) for each in sample.schema}
    return {
        **_encoded(best),
        "compression": "zstd",
        # Only text repays the slowest level.
        "compression_level": {each.name: 19 if each.type == _TEXT else 9 for each in sample.schema},
        "write_statistics": [name for name in _KEYS if name in sample.column_names],
        "write_page_checksum": True,
        "store_schema": False,
    }


def _encoded(encodings: dict[str, str]) -> dict[str, Any]:
    return {
        "use_dictionary": [name for name, encoding in encodings.items() if encoding == "DICTIONARY"],
        "column_encoding": {name: encoding for name, encoding in encodings.items() if encoding != "DICTIONARY"},
    }
