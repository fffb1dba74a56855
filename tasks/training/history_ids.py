"""The ids by which people name history rows: a row's own, or its place, as in `past.csv:17`."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import tidy
from tasks.training.fingerprint import history_files
from tasks.training.history import History, read_history

_last: dict[str, History] = {}


def cached_history(settings: Settings) -> History:
    """The console gives one verdict at a time, and must not read the files for each."""
    files = [(str(file), (stat := file.stat()).st_size, stat.st_mtime_ns) for file in history_files(settings)]
    key = repr([files, settings.data, settings.series.enabled])
    if (history := _last.get(key)) is None:
        _last.clear()
        history = _last[key] = read_history(settings)
    return history


def place_of(history: History, position: int) -> str:
    """The file, and the number of the row in it, not counting a header."""
    file, row = history.places[position]
    return f"{_file_names(history)[file]}:{row}"


def own_ids(history: History, positions: Sequence[int]) -> list[str | None]:
    """None for a row without an id, or with one that another row has too."""
    if (ids := history.table.ids) is None:
        return [None] * len(positions)
    chosen = ids.iloc[list(positions)]
    counts = ids[ids.isin(chosen)].value_counts()
    return [id if counts[id] == 1 else None for id in chosen]


def positions_of_ids(history: History, ids: Sequence[str]) -> dict[str, int]:
    """Of two rows with one id, the later is meant."""
    own: dict[str, int] = {}
    if (column := history.table.ids) is not None:
        matches = column[column.isin([*ids, *(id.removeprefix("'") for id in ids)])]
        own = dict(zip(matches.tolist(), matches.index.tolist(), strict=True))
    files, found = {name: number for number, name in enumerate(_file_names(history))}, {}
    for id in ids:
        # Our CSV puts a quote before an id that a spreadsheet would take for a formula.
        bare = id if id in own else id.removeprefix("'")
        name, _, row = bare.rpartition(":")
        if bare in own:
            found[id] = own[bare]
        elif name in files and row.isdecimal() and len(row) < 19:
            there = np.flatnonzero((history.places[:, 1] == int(row)) & (history.places[:, 0] == files[name]))
            found |= {id: int(there[0])} if len(there) else {}
    return found


def keys_of_ids(settings: Settings, ids: Sequence[str]) -> dict[str, int]:
    """A stream may outlive its history's files, and its decisions must still take verdicts."""
    with suppress(InputError):
        history = cached_history(settings)
        return {id: int(history.keys[position]) for id, position in positions_of_ids(history, ids).items()}
    return {}


def _file_names(history: History) -> list[str]:
    """A pattern may match files of one name in several folders."""
    names = [tidy(file.name) for file in history.files]
    return names if len(set(names)) == len(names) else [tidy(file) for file in history.files]
