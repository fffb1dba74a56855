"""Checking that nothing in the ledger was edited, removed, added, reordered or cut off."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TypedDict

from cppcoad.errors import InputError
from cppcoad.log import log
from tasks.ledger.archive.store import ArchiveDamagedError, ArchiveError
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.decisions.chunks import chunk_cell, chunk_digests, has_inputs
from tasks.ledger.decisions.lookups import is_indexed
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.entities.incidents import incident_rows
from tasks.ledger.entities.pasts import pasts_digest
from tasks.ledger.ledger import Ledger, View, who
from tasks.ledger.pool import rows_from
from tasks.ledger.records import chain
from tasks.ledger.records.archive import ArchivedFile, SegmentFiles
from tasks.ledger.records.chain import Head, Record, digest_of, read_head
from tasks.ledger.records.stream import ReanchorRecord
from tasks.ledger.sealing.pruning import kept_rows
from tasks.ledger.triage import fit_content
from tasks.ledger.verdicts import labels_of_record, spot_checks_digest

_MOST_PROBLEMS = 100


class Reanchoring(ReanchorRecord):
    at: str


class Verification(TypedDict):
    ok: bool
    records: int
    decisions: int
    archived: int
    inputs_dropped: int
    """Both count the stream's first decisions."""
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
        try:
            problems = [*_file_problems(view), *_chain_problems(view), *_head_problems(view, heads)]
        except ArchiveDamagedError as error:
            problems = [str(error)]
        except (ValueError, KeyError, TypeError, AttributeError):
            # These records say where the chain's older part lies, so they are read before their hashes are checked.
            if not view.newest(chain.ARCHIVE, chain.RETENTION):
                raise
            problems = ["A record of the archive was edited, so the chain cannot be followed."]
        result: Verification = {
            "ok": not problems,
            "records": view.head.seq,
            "decisions": view.state.step,
            "archived": 0 if problems else view.archive.last_step,
            "inputs_dropped": 0 if problems else view.archive.last_dropped,
            "head": str(view.head),
            "reanchored": [] if problems else [{"at": each.at, **each.body} for each in view.records(chain.REANCHOR)],
            "problems": problems[:_MOST_PROBLEMS],
        }
        retention = view.newest(chain.RETENTION)
    with ledger.reading() as view:
        # Files that were dropped meanwhile have been taken for missing.
        is_outdated = problems and view.newest(chain.RETENTION) != retention
    return verify(ledger, given_head) if is_outdated else result


def reanchor(ledger: Ledger, why: str) -> ReanchorRecord:
    """Accept a whole but shorter chain, as after a restore. The head that was lost stays on record."""
    with ledger.writing(trust_head=True) as writer:
        # An older ledger may expect inputs that have since been dropped.
        for problem in _file_problems(writer):
            log.warning(problem)
        if problems := list(_chain_problems(writer)):
            raise LedgerError(f"The ledger is damaged, not merely older: {problems[0]} Restore a whole backup.")
        lost = read_head(ledger.head_file)
        return writer.append(
            chain.REANCHOR, {"lost_head": None if lost is None else str(lost), "who": who(), "why": why}
        ).body


def segment_problems(view: View, segment: SegmentFiles) -> Iterator[str]:
    """Of its own stretch of the chain, and of the rows in its files."""
    before, expected = view.record(segment["first_seq"] - 1), Counter[str]()
    records = view.records(after=segment["first_seq"] - 1, until=segment["last_seq"])
    yield from _record_problems(view, records, before.head if before else Head(), expected)
    for table, found in _rows_by_table(segment).items():
        if found != expected[table]:
            yield _miscount(table, found, expected[table])


def _rows_by_table(segment: SegmentFiles) -> dict[str, int]:
    rows = segment["rows"]
    return {"decisions": rows["decisions"], "parts": rows["inputs"], "incidents": rows["incidents"]}


def _file_problems(view: View) -> Iterator[str]:
    """A segment with a damaged file is passed over from here on, so that the rest can still be checked."""
    archive = view.archive

    def problems(files: Iterable[ArchivedFile]) -> Iterator[str]:
        for file in files:
            try:
                archive.store.require_sealed(file)
            except ArchiveDamagedError as error:
                yield str(error)

    for segment in archive.sealed:
        keeps_inputs = has_inputs(view, segment["last_step"])
        if found := list(problems(file for part, file in segment["files"].items() if keeps_inputs or part != "inputs")):
            archive.passed_over.append(segment)
            yield from found
    if archive.retention and isinstance(pasts := archive.retention["pasts"], dict):
        yield from problems([pasts])


def _chain_problems(view: View) -> Iterator[str]:
    expected, archive = Counter[str](), view.archive
    yield from _record_problems(view, view.records(), Head(), expected)
    expected["records"] = view.head.seq
    for segment in archive.sealed:
        expected.update(records=-segment["rows"]["records"], archived_batches=segment["batches"])
        expected.subtract({} if segment in archive.passed_over else _rows_by_table(segment))
    if archive.newest:
        kept = archive.newest["kept"]
        expected.update(
            records=bool(archive.newest["kept_batch"]), incidents=kept["incidents"], kept_decisions=kept["decisions"]
        )
        if kept_rows(view, archive.last_seq) != kept:
            yield "The ledger's copies of archived incidents and decisions are not as archiving left them."
    for name, found in view.row_counts().items():
        if found != expected[name]:
            yield _miscount(name, found, expected[name])
    if view.last and view.last.state_digest != digest_of(view.state_text):
        yield "The stream's state is not the one that its last record left."
    if pasts_digest(view) != view.state.pasts_digest:
        yield "The entities' pasts are not those that the last batch left."


def _record_problems(
    view: View, records: Iterable[Record[object]], previous: Head, expected: Counter[str]
) -> Iterator[str]:
    """`expected` gains the rows that these records account for, by table."""
    for record in records:
        if record.seq != previous.seq + 1:
            if _is_passed_over(view, previous.seq + 1) and _is_passed_over(view, record.seq - 1):
                yield from _content_problems(view, record, expected)
            else:
                yield f"Records {previous.seq + 1} to {record.seq - 1} are missing."
        elif not _is_hash_right(record, previous, view.name):
            yield f"Record {record.seq} ({record.kind}) was edited or moved."
        else:
            yield from _content_problems(view, record, expected)
        previous = record.head


def _is_passed_over(view: View, seq: int) -> bool:
    return any(each["first_seq"] <= seq <= each["last_seq"] for each in view.archive.passed_over)


def _miscount(table: str, found: int, expected: int) -> str:
    return f"The table {table} has {found:,} rows, and the chain accounts for {expected:,}."


def _is_hash_right(record: Record[object], previous: Head, stream: str) -> bool:
    try:
        return record.hash_after(previous.hash, stream) == record.hash
    except TypeError:  # SQLite lets a blob into a text column.
        return False


def _content_problems(view: View, record: Record[object], expected: Counter[str]) -> Iterator[str]:
    try:
        if chain.CHUNK.matches(record):
            first, last = record.body["first_step"], record.body["last_step"]
            expected.update(parts=1, decisions=last - first + 1)
            reasons, is_whole = chunk_cell(view, record, "reasons"), has_inputs(view, last)
            inputs = chunk_cell(view, record, "inputs") if is_whole else None
            digests = chunk_digests(stored_decisions(view, first, last), reasons, inputs or b"")
            digests["inputs"] = digests["inputs"] if is_whole else record.body["digests"]["inputs"]
            changed = [name for name, digest in digests.items() if digest != record.body["digests"].get(name)]
            if changed or chunk_cell(view, record, "seq") != record.seq:
                what = " and ".join(changed) or "parts"
                yield f"The {what} of steps {first:,} to {last:,} differ from record {record.seq}."
        elif chain.BATCH.matches(record):
            is_sealed = view.archive.newest and record.seq <= view.archive.newest["last_seq"]
            if is_sealed and not is_indexed(view, record):
                yield f"The ledger no longer knows the file of archived batch {record.body['number']}."
        elif chain.POOL.matches(record):
            position, count = record.body["first_position"], record.body["rows"]
            expected.update(pool=count)
            if digest_of(rows_from(view, position, count)) != record.body["digest"]:
                yield f"The calibration rows from position {position:,} differ from record {record.seq}."
        elif chain.INCIDENTS.matches(record):
            expected.update(incidents=record.body["rows"])
            if digest_of(incident_rows(view, record.seq)) != record.body["digest"]:
                yield f"The incidents of batch {record.body['batch']} differ from record {record.seq}."
        elif chain.HISTORY_PASTS.matches(record):
            expected.update(history_pasts=record.body["rows"])
            if pasts_digest(view, record.seq) != record.body["digest"]:
                yield f"The pasts from model version {record.body['model_version']} differ from record {record.seq}."
        elif chain.LABELS.matches(record):
            expected.update(labels=record.body["rows"])
            if digest_of(labels_of_record(view, record.seq)) != record.body["digest"]:
                yield f"The verdicts from {record.body['name']} differ from record {record.seq}."
        elif chain.SPOT_CHECKS.matches(record):
            expected.update(spot_checks=record.body["rows"])
            if spot_checks_digest(view, record.seq) != record.body["digest"]:
                yield f"The spot checks differ from record {record.seq}."
        elif chain.TRIAGE.matches(record) and record.body["fit"]:
            expected.update(triage_fits=1)
            try:
                fit_content(view, record)
            except LedgerError:
                yield f"The fit of triage differs from record {record.seq}."
    except ArchiveError:
        raise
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
            if record is None and _is_passed_over(view, head.seq):
                yield f"Record {head.seq} lies in a damaged part of the archive, so {name} cannot be checked."
            else:
                yield f"The chain was rewritten: record {head.seq} is not {name}."


def _parse_head(text: str) -> Head:
    seq, _, digest = text.strip().partition(":")
    if not seq.isdecimal() or len(digest) != 64:
        raise InputError("--head takes a head as `cppcoad status` shows it: a number, a colon and 64 hex digits.")
    return Head(int(seq), digest)
