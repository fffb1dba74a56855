"""Knowing a batch by its digest when it comes again. An archived one is known without the archive's store."""

from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

import sqlalchemy as sa

from tasks.ledger.database.tables import archived_batches
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import Record
from tasks.ledger.records.kinds import BATCH
from tasks.ledger.records.stream import BatchSummary


class DecidedBatch(NamedTuple):
    number: int
    at: str


def find_batch(view: View, digest: str) -> DecidedBatch | None:
    """The latest with this digest."""
    if record := view.find(BATCH, digest):
        return DecidedBatch(record.body["number"], record.at)
    return max(_archived(view, digest), default=None)


def index_batches(writer: Writer, batches: Iterable[Record[BatchSummary]]) -> None:
    """Before their records leave the ledger."""
    rows = [{"digest": _shortened(each.key), "number": each.body["number"], "at": each.at} for each in batches]
    if rows:
        writer.connection.execute(sa.insert(archived_batches).values(stream_id=writer.stream_id), rows)


def is_indexed(view: View, batch: Record[BatchSummary]) -> bool:
    return (batch.body["number"], batch.at) in _archived(view, batch.key)


def _archived(view: View, digest: str) -> list[DecidedBatch]:
    query = view.rows(archived_batches, "number", "at").where(archived_batches.c.digest == _shortened(digest))
    return list(map(DecidedBatch._make, view.connection.execute(query)))


def _shortened(digest: str) -> int:
    return int.from_bytes(sha256(digest.encode()).digest()[:8], signed=True)
