"""Which history rows the queue drew to clean the pool. Only a verdict on such a row speaks for others.

The note lasts until the verdict, which takes the fact into the ledger. If it is lost, the pool is only cleaned less.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from configs.settings import Settings
from tasks.base.files import write_atomically

FORMAT = 1
_MOST_KEPT = 20_000


def drawn_keys(settings: Settings) -> list[int]:
    try:
        return list(json.loads(_file(settings).read_bytes())["keys"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return []


def note_drawn(settings: Settings, keys: Sequence[int]) -> None:
    if new := set(keys).difference(known := drawn_keys(settings)):
        write_atomically(_file(settings), json.dumps({"format": FORMAT, "keys": [*known, *new][-_MOST_KEPT:]}).encode())


def _file(settings: Settings) -> Path:
    return settings.stream_home / "drawn.json"
