"""Where batches that are not yet decided are kept: the waiting line and the quarantine."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

from configs.settings import Settings
from cppcoad.errors import InputError, suggest
from tasks.base.files import finished_files, write_atomically
from tasks.ledger.ledger import Ledger, View, who
from tasks.ledger.records.chain import DROPPED, QUARANTINE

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
    files = find_quarantined(settings, ledger, names)
    with ledger.writing() as writer:
        for path in files:
            writer.append(DROPPED, {"name": original_name(path), "who": who()}, path.name)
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
