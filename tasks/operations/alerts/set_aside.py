"""Alerts that the webhook refuses. Each is kept in a file, so that the later ones can go on."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from configs.settings import Event, Settings
from cppcoad.errors import InputError, suggest
from tasks.base.files import finished_files, write_atomically
from tasks.operations.alerts.messages import Alert
from tasks.operations.journal import editing_health

FORMAT = 1


class SetAside(TypedDict):
    id: str
    event: Event
    at: str
    reason: str
    file: str


def set_aside(settings: Settings, alert: Alert, reason: str) -> None:
    content = {"format": FORMAT, "reason": reason, "alert": alert}
    write_atomically(_folder(settings) / f"{alert['id']}.json", json.dumps(content, indent=1).encode())
    with editing_health(settings) as journal:
        journal.open(
            "set_aside",
            f"The {alert['event']} alert {alert['id']} was set aside, and later ones go on. {reason} "
            "Mend the receiver or alerts.format, then run `cppcoad resend --alerts`.",
        )


def alerts_set_aside(settings: Settings, ids: Sequence[str] = ()) -> list[SetAside]:
    """Those with these ids, or all, oldest first."""
    found = list[SetAside]()
    for path in finished_files(_folder(settings)):
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            stored = json.loads(path.read_bytes())
            id, event, at = (stored["alert"][key] for key in ("id", "event", "at"))
            found.append({"id": id, "event": event, "at": at, "reason": stored["reason"], "file": str(path)})
    known = {each["id"] for each in found}
    for id in set(ids) - known:
        raise InputError(f"No alert with the id '{id}' is set aside.{suggest(id, known)} `cppcoad status` lists them.")
    return sorted((each for each in found if not ids or each["id"] in ids), key=lambda each: each["at"])


def stored_alert(entry: SetAside) -> Alert:
    return json.loads(Path(entry["file"]).read_bytes())["alert"]


def release(settings: Settings, entries: Sequence[SetAside]) -> None:
    """These were accepted after all, or are given up."""
    for entry in entries:
        Path(entry["file"]).unlink(missing_ok=True)
    if not alerts_set_aside(settings):
        with editing_health(settings) as journal:
            journal.clear("set_aside")


def _folder(settings: Settings) -> Path:
    return settings.stream_home / "refused-alerts"
