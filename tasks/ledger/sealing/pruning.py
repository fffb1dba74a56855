"""Sealing a segment: the one transaction that takes its rows out of the ledger and records where they now are."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from tasks.ledger.archive.reading import ARCHIVED_KINDS
from tasks.ledger.database.opening import LedgerError, reaching_ledger
from tasks.ledger.database.tables import decisions, incidents, kept_decisions, parts, records, spot_checks
from tasks.ledger.decisions.lookups import index_batches
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.ledger import Ledger, View, Writer, who
from tasks.ledger.records.archive import KeptRows, SegmentFiles
from tasks.ledger.records.chain import ARCHIVE, BATCH, digest_of

_PRUNED = [table.name for table in (records, parts, decisions, incidents, kept_decisions)]
_UNACCOUNTED = (
    "The ledger holds rows that the chain does not account for, so nothing more is archived. "
    "Run `cppcoad audit verify`."
)


def seal(writer: Writer, segment: SegmentFiles) -> None:
    """Its files must be in the archive already."""
    last_seq, last_step, earlier = segment["last_seq"], segment["last_step"], writer.archive.newest
    assert segment["first_seq"] == writer.archive.last_seq + 1, "segments follow each other"
    if earlier and kept_rows(writer, earlier["last_seq"]) != earlier["kept"]:
        raise LedgerError(_UNACCOUNTED)
    batch_before, incidents_before = (earlier["kept_batch"], earlier["kept"]["incidents"]) if earlier else (None, 0)
    index_batches(writer, batches := list(writer.records(BATCH, after=segment["first_seq"] - 1, until=last_seq)))
    kept_batch = batches[-1].seq if batches else batch_before
    with _deletes_allowed(writer.connection):
        incident_rows, peaks = _prune_incidents(writer, last_seq)
        _keep_decisions(writer, peaks, last_step)
        moved = records.c.kind.in_(list(map(str, ARCHIVED_KINDS))), records.c.seq <= last_seq
        record_rows = _delete(writer, records, *moved, records.c.seq != (kept_batch or 0))
        gone = {
            "decisions": _delete(writer, decisions, decisions.c.step <= last_step),
            "inputs": _delete(writer, parts, parts.c.first_step <= last_step),
            "records": record_rows + bool(kept_batch) - bool(batch_before),
            "incidents": incident_rows - incidents_before,
        }
    if gone != segment["rows"]:
        raise LedgerError(_UNACCOUNTED)
    writer.append(ARCHIVE, {**segment, "kept_batch": kept_batch, "kept": kept_rows(writer, last_seq), "who": who()})


def kept_rows(view: View, last_seq: int) -> KeptRows:
    """As they are found in the ledger, if the archive ends with this record."""
    queries = (
        view.rows(incidents, "incident", "seq", "entity", "at", "body").where(incidents.c.seq <= last_seq),
        view.rows(kept_decisions, "step", "body"),
    )
    found = [sorted(map(tuple, view.connection.execute(query))) for query in queries]
    return {"incidents": len(found[0]), "decisions": len(found[1]), "digest": digest_of(found)}


def vacuum(ledger: Ledger) -> None:
    """Hand free space back to the disk. It rewrites the live tables, and meanwhile every stream waits."""
    with ledger.locked(), reaching_ledger(ledger.engine), ledger.engine.connect() as connection:
        if ledger.engine.dialect.name == "sqlite":
            connection.exec_driver_sql("VACUUM")
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
        else:
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.exec_driver_sql(f"VACUUM FULL {', '.join(_PRUNED)}")


def _prune_incidents(writer: Writer, last_seq: int) -> tuple[int, list[int]]:
    """Keeps the last row of each open incident. Returns how many rows there were, and those incidents' peaks."""
    old = writer.rows(incidents, "incident", "seq", "body").where(incidents.c.seq <= last_seq).order_by("seq")
    rows = writer.connection.execute(old).all()
    last = {number: (seq, json.loads(body)) for number, seq, body in rows}
    kept = {(number, seq): incident for number, (seq, incident) in last.items() if incident["is_open"]}
    if gone := [{"number": number, "record": seq} for number, seq, _ in rows if (number, seq) not in kept]:
        one = incidents.c.incident == sa.bindparam("number"), incidents.c.seq == sa.bindparam("record")
        writer.connection.execute(sa.delete(incidents).where(incidents.c.stream_id == writer.stream_id, *one), gone)
    return len(rows), [incident["peak_step"] for incident in kept.values() if incident["alarms"]]


def _keep_decisions(writer: Writer, peaks: list[int], last_step: int) -> None:
    drawn = writer.rows(spot_checks, "step").where(spot_checks.c.step <= last_step)
    wanted = {*peaks, *writer.connection.scalars(drawn)}
    kept = set(writer.connection.scalars(writer.rows(kept_decisions, "step")))
    for step in kept - wanted:
        _delete(writer, kept_decisions, kept_decisions.c.step == step)
    for step in sorted(wanted - kept):
        (row,) = stored_decisions(writer, step, step).to_pylist()
        values = {"stream_id": writer.stream_id, "step": step, "body": json.dumps(row)}
        writer.connection.execute(sa.insert(kept_decisions), values)


def _delete(writer: Writer, table: sa.TableClause, *conditions: Any) -> int:
    own = table.c.stream_id == writer.stream_id
    return writer.connection.execute(sa.delete(table).where(own, *conditions)).rowcount


@contextmanager
def _deletes_allowed(connection: sa.Connection) -> Iterator[None]:
    """For this transaction alone. If it fails, its rollback puts the guards back."""
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql("SET LOCAL cppcoad.archiving = 'on'")
        yield
        return
    # Or inputs that are later dropped from the archive could linger in the ledger's free pages.
    connection.exec_driver_sql("PRAGMA secure_delete = ON")
    names = ", ".join(f"'{table}_no_delete'" for table in _PRUNED)
    guards = connection.exec_driver_sql(f"SELECT name, sql FROM sqlite_master WHERE name IN ({names})").all()
    for name, _ in guards:
        connection.exec_driver_sql(f"DROP TRIGGER {name}")
    yield
    for _, statement in guards:
        connection.exec_driver_sql(statement)
