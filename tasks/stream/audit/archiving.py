"""Moving old decisions from the ledger to the archive, and dropping the oldest inputs from it.

Files are written, read back and checked against the chain. Only then does one transaction delete the rows and record
the files, so at every moment each decision is in the ledger or in a sealed file.
"""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path

from configs.settings import Settings, age_seconds
from cppcoad.errors import InputError
from cppcoad.log import log
from tasks.ledger.archive.reading import ARCHIVED_KINDS
from tasks.ledger.archive.store import ArchiveDamagedError, ArchiveError, ArchiveStore
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.ledger import Ledger, View, who
from tasks.ledger.records.archive import ArchivedFile, ArchiveRecord, Archiving, RetentionRecord
from tasks.ledger.records.chain import BATCH, CHUNK, REANCHOR, RETENTION, Record
from tasks.ledger.records.state import ALERTS, ARCHIVING
from tasks.ledger.sealing.pruning import seal
from tasks.ledger.sealing.writing import Span, step_in_name, write_pasts, write_segment
from tasks.ledger.wording.times import describe_moment, read_moment
from tasks.models.kinds import kind_of
from tasks.models.loading import load_version
from tasks.stream.audit.verify import segment_problems

_MOST_STEPS, _MOST_RECORDS = 1_000_000, 20_000
"""In one segment. Detection waits while its rows are deleted."""
_LONGEST_SECONDS = 26 * 3600
"""Inputs are dropped a segment at a time, so one spans a day, with room for a run that is late."""
_NOTICE = "README.txt"
_NOTICE_TEXT = """\
This is the archive of a cppcoad stream. Do not change, rename or delete any file here: the stream's ledger holds their
digests. The folder may be moved as a whole, if the setting stores.archive follows it.

The ledger's first record has the hash {}.
"""


def with_age(settings: Settings, older_than: str | None) -> Settings:
    """The settings of a run by hand."""
    if older_than is None:
        if settings.archive.is_on:
            return settings
        raise InputError("Say which decisions to archive: set archive.after, or give an age as in --older-than 90d.")
    try:
        age_seconds(older_than)
    except ValueError as error:
        raise InputError(f"--older-than {error}; got '{older_than}'.") from None
    return settings.model_copy(update={"archive": settings.archive.model_copy(update={"after": older_than})})


def archive_stream(settings: Settings, ledger: Ledger, dry_run: bool = False) -> Archiving:
    """Detection goes on meanwhile."""
    ages = settings.archive.after, settings.archive.drop_inputs_after
    move_until, drop_until = (describe_moment(max(0, time.time() - age_seconds(age))) if age else "" for age in ages)
    with ledger.exclusive("archive"):
        with ledger.reading() as view, _unverified():
            archive, first = view.archive, view.record(1)
            # What is old enough to lose its inputs must be archived first.
            spans = list(_spans(view, _last_due(settings, view, max(move_until, drop_until))))
            ends = [(each["until"], each["last_step"]) for each in archive.sealed]
        ends += [(span.until, span.steps.stop - 1) for span in spans]
        due = max((step for _, step in takewhile(lambda end: end[0] <= drop_until, ends)), default=0)
        moved, size = sum(len(span.steps) for span in spans), 0
        if first and not dry_run and (spans or archive.newest):
            with _staging(settings) as folder:
                _claim(ledger.archive_store, folder, first.hash, is_new=not archive.newest)
                size = sum(_move(ledger, span, folder) for span in spans)
                _drop_inputs(settings, ledger, due, folder)
    return {
        "decisions": moved,
        "segments": len(spans),
        "bytes": size,
        "dropped_inputs": max(0, due - archive.last_dropped),
        "live_decisions": view.state.step - archive.last_step - moved,
        "location": str(ledger.archive_store),
    }


def _last_due(settings: Settings, view: View, until: str) -> int:
    """The `seq` of the last batch that had ended by then, or 0."""
    batches = view.records(BATCH, after=view.archive.last_seq)
    due = [record.seq for record in takewhile(lambda record: record.at <= until, batches)]
    # Or every later alert would depend on the archive's store.
    sent = view.cursor(ALERTS).get("seq", 0) if settings.alerts.webhook else view.head.seq
    if waiting := sum(seq > sent for seq in due):
        log.warning(f"The webhook has yet to hear of {waiting:,} of the old batches, so those stay in the ledger.")
    return max((seq for seq in due if seq <= sent), default=0)


def _spans(view: View, limit: int) -> Iterator[Span]:
    """What the ledger holds up to this record, in segments."""
    after, step, begun = view.archive.last_seq, view.archive.last_step, view.cursor(ARCHIVING).get("seq")
    if not limit:
        return
    count, last_step, start, end = 0, step, 0.0, ""
    last: Record[object] | None = None
    for record in view.records(*ARCHIVED_KINDS, after=after, until=limit):
        # A batch's summary stays with its last chunk.
        if last and (CHUNK.matches(record) or BATCH.matches(last)):
            is_full = last_step - step >= _MOST_STEPS or count >= _MOST_RECORDS
            if is_full or read_moment(record.at) - start > _LONGEST_SECONDS or last.seq == begun:
                yield Span(range(after + 1, last.seq + 1), range(step + 1, last_step + 1), end)
                after, step, count, end = last.seq, last_step, 0, ""
        start = start if count else read_moment(record.at)
        last_step = record.body["last_step"] if CHUNK.matches(record) else last_step
        count, last, end = count + 1, record, max(end, record.at)
    yield Span(range(after + 1, limit + 1), range(step + 1, last_step + 1), end)


def _claim(store: ArchiveStore, folder: Path, first_hash: str, is_new: bool) -> None:
    """A disk that is not mounted, or a mistyped setting, must not split the archive, or mix it with another."""
    if size := store.size(_NOTICE):
        if first_hash.encode() not in store.read(_NOTICE, slice(0, size)):
            raise ArchiveError(f"{store} is the archive of another ledger. Set stores.archive to a place of its own.")
    elif is_new:
        (folder / _NOTICE).write_text(_NOTICE_TEXT.format(first_hash))
        store.put(folder / _NOTICE, _NOTICE)
    else:
        raise ArchiveError(
            f"This stream's archive, with its {_NOTICE}, is not at {store}. Move it there, or correct stores.archive."
        )


def _move(ledger: Ledger, span: Span, folder: Path) -> int:
    """Returns the bytes written."""
    log.info(f"Archiving steps {span.steps.start:,} to {span.steps.stop - 1:,}")
    with ledger.reading() as view, _unverified():
        segment = write_segment(view, span, folder)
    ledger.move_cursor(ARCHIVING, {"seq": segment["last_seq"]})
    for file in segment["files"].values():
        _put(ledger.archive_store, file, folder)
    with ledger.reading() as view:
        view.archive.include_unsealed(segment)
        if problem := next(segment_problems(view, segment), None):
            raise LedgerError(f"{problem} So nothing more is archived. Run `cppcoad audit verify`.")
    with ledger.writing() as writer:
        seal(writer, segment)
    return sum(file["bytes"] for file in segment["files"].values())


def _drop_inputs(settings: Settings, ledger: Ledger, last_step: int, folder: Path) -> None:
    """The record comes first, so a file is never missing without one. After a kill, the next run removes the files."""
    with ledger.reading() as view:
        due = [each for each in view.archive.sealed if view.archive.last_dropped < each["last_step"] <= last_step]
        body = _retention_of(settings, view, due[-1], folder) if due else view.archive.retention
    if body is None:
        return
    store, pasts = ledger.archive_store, body["pasts"]
    if due:
        if isinstance(pasts, dict) and (folder / pasts["name"]).exists():
            _put(store, pasts, folder)
        with ledger.writing() as writer:
            writer.append(RETENTION, body)
    # By their names, so that those go too which a restored backup has brought back, or has left without a record.
    for name in (*store.names("inputs"), *store.names("pasts")):
        if 0 < step_in_name(name) <= body["last_step"] and not (isinstance(pasts, dict) and name == pasts["name"]):
            store.remove(name)


def _retention_of(settings: Settings, view: View, end: ArchiveRecord, folder: Path) -> RetentionRecord:
    """Series are replayed from their first row, so the pasts that the dropped rows led to take their place."""
    log.info(f"Dropping the inputs of steps {view.archive.last_dropped + 1:,} to {end['last_step']:,}")
    earlier = view.archive.retention
    after, pasts = (earlier["last_seq"], earlier["pasts"]) if earlier else (0, None)
    kinds = {kind_of(chunk.body) for chunk in view.records(CHUNK, after=after, until=end["last_seq"])}
    for kind in kinds if pasts != "lost" else ():
        try:
            if carried := kind.replayer(view, partial(load_version, settings, view)).pasts_at(end["last_seq"]):
                pasts = write_pasts(carried, end["last_step"], folder)
        except ArchiveDamagedError as error:
            # Only a ledger that was restored has reason to expect files that are gone for good.
            if not ((last := view.newest(REANCHOR, RETENTION)) and REANCHOR.matches(last)):
                raise
            log.warning(f"{error} The inputs are dropped all the same, and series can no longer be replayed.")
            pasts = "lost"
    return {
        "first_step": view.archive.last_dropped + 1,
        "last_step": end["last_step"],
        "last_seq": end["last_seq"],
        "older_than": settings.archive.drop_inputs_after or "",
        "pasts": pasts,
        "who": who(),
    }


def _put(store: ArchiveStore, file: ArchivedFile, folder: Path) -> None:
    store.put(folder / file["name"], file["name"])
    (folder / file["name"]).unlink()
    try:
        store.require_sealed(file)
    except ArchiveDamagedError:
        raise ArchiveError(
            f"The archive at {store} does not give back what was written to it, so nothing more is archived. "
            "Check its store, and try again."
        ) from None


@contextmanager
def _unverified() -> Iterator[None]:
    """Around the reading of rows that have not been checked against the chain yet."""
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        raise LedgerError("A record is malformed, so nothing more is archived. Run `cppcoad audit verify`.") from error


@contextmanager
def _staging(settings: Settings) -> Iterator[Path]:
    """A fixed folder, so that what a killed run leaves is cleared by the next."""
    folder = settings.stream_home / "archiving"
    shutil.rmtree(folder, ignore_errors=True)
    try:
        folder.mkdir(parents=True)
        yield folder
    except OSError as error:
        raise ArchiveError(
            f"Files for the archive cannot be prepared in {folder} ({error.strerror or error}). Nothing is lost. "
            "Check the free space and the rights there, then run the command again."
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)
