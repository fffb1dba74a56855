"""Where batches that are not yet decided are kept: the waiting line and the quarantine."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from configs.settings import Settings
from cppcoad.errors import InputError, suggest
from cppcoad.log import log
from tasks.base.files import finished_files, write_atomically
from tasks.ledger.ledger import Ledger, View, who
from tasks.ledger.records.chain import DROPPED, QUARANTINE
from tasks.ledger.records.stream import DroppedRecord

_MOST_COMPARED, _COMPARED_BYTES, _FEWEST_RUNS = 10, 100_000, 5
_PREFIX = re.compile(r"^(\d{6,}|[0-9a-f]{12})--")


class QuarantinedBatch(TypedDict):
    name: str
    file: str
    at: str | None
    reason: str


def original_name(path: Path) -> str:
    return _PREFIX.sub("", path.name)


def waiting_files(settings: Settings) -> list[Path]:
    return finished_files(settings.stream_home / "waiting")


def quarantined_files(settings: Settings) -> list[Path]:
    return finished_files(settings.stream_home / "quarantine")


def enqueue(settings: Settings, name: str, content: bytes | Path) -> Path:
    last = max(
        (int(path.name.split("--")[0]) for path in waiting_files(settings) if path.name[:6].isdigit()),
        default=0,
    )
    path = settings.stream_home / "waiting" / f"{last + 1:06}--{_safe(name)}"
    write_atomically(path, content)
    return path


def quarantine(settings: Settings, name: str, digest: str, content: bytes | Path) -> Path:
    path = settings.stream_home / "quarantine" / f"{digest[:12]}--{_safe(name)}"
    write_atomically(path, content)
    return path


def release(settings: Settings, digest: str) -> None:
    """A file that is now decided needs no quarantine."""
    for path in quarantined_files(settings):
        if path.name.startswith(digest[:12]):
            path.unlink(missing_ok=True)


def find_quarantined(settings: Settings, ledger: Ledger, names: Sequence[str]) -> list[Path]:
    """The files of the batches named, or of all, oldest first. A name is the batch's own or its copy's."""
    with ledger.reading() as view:
        held = {Path(batch["file"]): batch["name"] for batch in in_quarantine(settings, view)}
    known = {*held.values(), *(path.name for path in held)}
    wanted = {Path(name).name for name in names}
    for name in wanted - known:
        raise InputError(f"No batch called '{name}' is in quarantine.{suggest(name, known)}")
    return [path for path, name in held.items() if not wanted or wanted & {name, path.name}]


def drop_quarantined(settings: Settings, ledger: Ledger, names: Sequence[str]) -> list[str]:
    """Record that these quarantined batches will not be decided. Returns where their files now are."""
    if not names:
        raise InputError("--drop needs the names of the batches to give up. `cppcoad status` lists them.")
    return _drop(ledger, find_quarantined(settings, ledger, names))


def release_corrected(settings: Settings, ledger: Ledger, decided: Path, name: str, digest: str) -> None:
    """A file that is a correction of one in quarantine takes its place. A name alone proves nothing: it may recur."""
    held = sorted(quarantined_files(settings), key=lambda path: (original_name(path) == name, path.stat().st_mtime))
    if not (held := [path for path in held[-_MOST_COMPARED:] if not path.name.startswith(digest[:12])]):
        return
    new, corrected = _number_runs(decided), []
    for path in held:
        rare = [run for run, count in _number_runs(path).items() if count == 1]
        if len(rare) >= _FEWEST_RUNS and sum(run in new for run in rare) > len(rare) * (
            0.5 if original_name(path) == name else 0.9
        ):
            corrected.append(path)
    if corrected:
        for place in _drop(ledger, corrected, name):
            log.info(f"{name} corrects a file that was in quarantine. That copy is now {place}.")


def _number_runs(path: Path) -> Counter[tuple[bytes, ...]]:
    """Each four numbers in a row, at the start of a text file. They outlast a new header, delimiter or encoding."""
    with suppress(OSError), path.open("rb") as file:
        numbers = re.findall(rb"\d+", file.read(_COMPARED_BYTES).replace(b"\0", b""))
        return Counter(zip(*(numbers[start:] for start in range(4)), strict=False))
    return Counter()


def _drop(ledger: Ledger, files: Sequence[Path], corrected_by: str | None = None) -> list[str]:
    with ledger.writing() as writer:
        for path in files:
            record: DroppedRecord = {"name": original_name(path), "who": who()}
            writer.append(DROPPED, {**record, "corrected_by": corrected_by} if corrected_by else record, path.name)
    folder = files[0].parent.with_name("dropped")
    folder.mkdir(exist_ok=True)
    return [str(path.replace(folder / path.name)) for path in files]


def in_quarantine(settings: Settings, view: View) -> list[QuarantinedBatch]:
    """Each quarantined file with its reason, oldest first."""
    held = [(view.find(QUARANTINE, path.name), path) for path in quarantined_files(settings)]
    return [
        {
            "name": original_name(path),
            "file": str(path),
            "at": record.at if record else None,
            "reason": record.body["reason"] if record else "It was put here by hand.",
        }
        for record, path in sorted(held, key=lambda pair: pair[0].seq if pair[0] else 0)
    ]


def _safe(name: str) -> str:
    """The end of the name, since it tells the format, with nothing that would make the file look unfinished."""
    return re.sub(
        r"(\.(tmp|part|partial|filepart|crdownload|swp)|~)$",
        r"\1_",
        name.encode()[-200:].decode(errors="ignore"),
    )
