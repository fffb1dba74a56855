"""Verdicts on their way into the ledger. Each delivery is a file first, so that a running batch holds nobody up."""

import json
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from configs.settings import Settings
from cppcoad.log import log
from tasks.base.files import finished_files, write_atomically
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.records.stream import HistoryVerdict, VerdictOrigin

FORMAT = 1


@dataclass(frozen=True)
class Verdicts:
    """What one person gave at one time. A label of None takes a verdict back."""

    origin: VerdictOrigin
    by_step: dict[int, int | None]
    on_history: list[HistoryVerdict]


def spool(settings: Settings, verdicts: Verdicts) -> Path:
    content = {
        "format": FORMAT,
        "origin": verdicts.origin,
        "by_step": list(verdicts.by_step.items()),
        "on_history": verdicts.on_history,
    }
    path = _folder(settings) / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
    write_atomically(path, json.dumps(content).encode())
    return path


def any_waiting(settings: Settings) -> bool:
    return bool(_files(settings))


def waiting_verdicts(settings: Settings) -> Iterator[tuple[Path, Verdicts]]:
    """Oldest first."""
    for path in _files(settings):
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] > FORMAT:
                raise LedgerError(f"The verdicts in {path} come from a newer cppcoad. Upgrade cppcoad.")
            history = [HistoryVerdict(*each) for each in stored["on_history"]]
            verdicts = Verdicts(stored["origin"], dict(stored["by_step"]), history)
        except FileNotFoundError:  # Another process has just entered it.
            continue
        except (ValueError, KeyError, TypeError):
            log.warning(f"The verdicts in {path} are damaged, and are set aside. Give them again.")
            path.replace(path.with_suffix(".damaged"))
            continue
        yield path, verdicts


def waiting_labels(settings: Settings) -> dict[int, int | None]:
    """By step."""
    return {step: label for _, each in waiting_verdicts(settings) for step, label in each.by_step.items()}


def waiting_on_history(settings: Settings) -> list[HistoryVerdict]:
    return [verdict for _, each in waiting_verdicts(settings) for verdict in each.on_history]


def _files(settings: Settings) -> list[Path]:
    return [path for path in finished_files(_folder(settings)) if path.suffix == ".json"]


def _folder(settings: Settings) -> Path:
    return settings.stream_home / "verdicts"
