"""Checking that nothing in the ledger was edited, removed, added, reordered or cut off."""

from collections import Counter
from collections.abc import Iterator
from typing import TypedDict

from cppcoad.errors import InputError
from tasks.ledger.chain import Head, Record, digest_of, read_head
from tasks.ledger.chunks import chunk_cell, chunk_digests
from tasks.ledger.database import LedgerError
from tasks.ledger.decisions import stored_decisions
from tasks.ledger.incidents import incidents_digest
from tasks.ledger.labels import labels_of_record
from tasks.ledger.ledger import Ledger, View, who
from tasks.ledger.pasts import pasts_digest
from tasks.ledger.pool import rows_from
from tasks.ledger.record_kinds import CHUNK, HISTORY_PASTS, INCIDENTS, LABELS, POOL, REANCHOR, SPOT_CHECKS
from tasks.ledger.spot_checks import spot_checks_digest
from tasks.ledger.stream_records import ReanchorRecord

_MOST_PROBLEMS = 100


class Reanchoring(ReanchorRecord):
    at: str


class Verification(TypedDict):
    ok: bool
    records: int
    decisions: int
    head: str
    reanchored: list[Reanchoring]
    problems: list[str]


def verify(ledger: Ledger, given_head: str | None = None) -> Verification:
    """`given_head` is a head as `status`, an alert or MLflow showed it, kept where no tamperer could reach."""
    # The file is read first: a batch that commits meanwhile only makes the chain longer.
    heads = {f"the head in {ledger.head_file}": read_head(ledger.head_file)}
    if given_head is not None:
        heads["the head given"] = _parse_head(given_head)
    with ledger.reading() as view:
        problems = [*_chain_problems(view), *_head_problems(view, heads)]
        return {
            "ok": not problems,
            "records": view.head.seq,
            "decisions": view.state.step,
            "head": str(view.head),
            "reanchored": [{"at": record.at, **record.body} for record in view.records(REANCHOR)]
            if not problems
            else [],
            "problems": problems[:_MOST_PROBLEMS],
        }


def reanchor(ledger: Ledger, why: str) -> ReanchorRecord:
    """Accept a whole but shorter chain, as after a restore. The head that was lost stays on record."""
    with ledger.writing(trust_head=True) as writer:
        if problems := list(_chain_problems(writer)):
            raise LedgerError(f"The ledger is damaged, not merely older: {problems[0]} Restore a whole backup.")
        lost = read_head(ledger.head_file)
        return writer.append(
            REANCHOR, {"lost_head": None if lost is None else str(lost), "who": who(), "why": why}
        ).body


def _chain_problems(view: View) -> Iterator[str]:
    previous, expected = Head(), Counter[str]()
    for record in view.records():
        if record.seq != previous.seq + 1:
            yield f"Records {previous.seq + 1} to {record.seq - 1} are missing."
        elif not _is_hash_right(record, previous, view.name):
            yield f"Record {record.seq} ({record.kind}) was edited or moved."
        else:
            yield from _content_problems(view, record, expected)
        previous = record.head
    expected["records"] = previous.seq
    for name, found in view.row_counts().items():
        if found != expected[name]:
            yield f"The table {name} has {found:,} rows, and the chain accounts for {expected[name]:,}."
    if view.last and view.last.state_digest != digest_of(view.state_text):
        yield "The stream's state is not the one that its last record left."
    if pasts_digest(view) != view.state.pasts_digest:
        yield "The entities' pasts are not those that the last batch left."


def _is_hash_right(record: Record[object], previous: Head, stream: str) -> bool:
    try:
        return record.hash_after(previous.hash, stream) == record.hash
    except TypeError:  # SQLite lets a blob into a text column.
        return False


def _content_problems(view: View, record: Record[object], expected: Counter[str]) -> Iterator[str]:
    try:
        if CHUNK.matches(record):
            first, last = record.body["first_step"], record.body["last_step"]
            expected.update(parts=1, decisions=last - first + 1)
            reasons, inputs = chunk_cell(view, record, "reasons"), chunk_cell(view, record, "inputs")
            digests = chunk_digests(stored_decisions(view, first, last), reasons, inputs or b"")
            changed = [name for name, digest in digests.items() if digest != record.body["digests"].get(name)]
            if changed or chunk_cell(view, record, "seq") != record.seq:
                what = " and ".join(changed) or "parts"
                yield f"The {what} of steps {first:,} to {last:,} differ from record {record.seq}."
        elif POOL.matches(record):
            position, count = record.body["first_position"], record.body["rows"]
            expected.update(pool=count)
            if digest_of(rows_from(view, position, count)) != record.body["digest"]:
                yield f"The calibration rows from position {position:,} differ from record {record.seq}."
        elif INCIDENTS.matches(record):
            expected.update(incidents=record.body["rows"])
            if incidents_digest(view, record.seq) != record.body["digest"]:
                yield f"The incidents of batch {record.body['batch']} differ from record {record.seq}."
        elif HISTORY_PASTS.matches(record):
            expected.update(history_pasts=record.body["rows"])
            if pasts_digest(view, record.seq) != record.body["digest"]:
                yield f"The pasts from model version {record.body['model_version']} differ from record {record.seq}."
        elif LABELS.matches(record):
            expected.update(labels=record.body["rows"])
            if digest_of(labels_of_record(view, record.seq)) != record.body["digest"]:
                yield f"The verdicts from {record.body['name']} differ from record {record.seq}."
        elif SPOT_CHECKS.matches(record):
            expected.update(spot_checks=record.body["rows"])
            if spot_checks_digest(view, record.seq) != record.body["digest"]:
                yield f"The spot checks differ from record {record.seq}."
    except (LedgerError, TypeError):
        yield f"The rows of record {record.seq} ({record.kind}) hold a value of the wrong type."


def _head_problems(view: View, heads: dict[str, Head | None]) -> Iterator[str]:
    for name, head in heads.items():
        if head is None:
            if view.last:
                yield f"A cut-off tail cannot be ruled out, since {name} is missing or damaged."
        elif head.seq > view.head.seq:
            yield f"The tail is cut off: the chain ends at record {view.head.seq}, and {name} is record {head.seq}."
        elif head.seq and ((record := view.record(head.seq)) is None or record.hash != head.hash):
            yield f"The chain was rewritten: record {head.seq} is not {name}."


def _parse_head(text: str) -> Head:
    seq, _, digest = text.strip().partition(":")
    if not seq.isdecimal() or len(digest) != 64:
        raise InputError("--head takes a head as `cppcoad status` shows it: a number, a colon and 64 hex digits.")
    return Head(int(seq), digest)
