"""The ids by which people name history rows: a row's own, or its place, as in `past.csv:17`.

A place that we hand out ends in part of the row's key, as in `past.csv:17@03fa9c1d`, so it follows a row that moves.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import tidy
from data_checks.file_names import parts_of, shown
from tasks.base.errors import ServiceError
from tasks.base.inputs import Inputs
from tasks.models.history.fingerprint import history_files
from tasks.models.history.reading import History, read_history

HISTORY = "history:"
"""Before an id, it rules out a decision that has the same one."""
_PLACE = re.compile(r"(.*):(\d{1,18})(?:@([0-9a-f]{8}))?")
_KEY_PART = 2**32
_last: dict[str, History] = {}


def cached_history(settings: Settings) -> History:
    """The console gives one verdict at a time, and must not read the files for each."""
    parts = [part for path in history_files(settings) for part in (parts_of(path) if path.is_dir() else [path])]
    files = [(str(part), (stat := part.stat()).st_size, stat.st_mtime_ns) for part in parts]
    key = repr([files, settings.data])
    if (history := _last.get(key)) is None:
        _last.clear()
        history = _last[key] = read_history(settings, Inputs.of_settings(settings))
    return history


def place_of(history: History, position: int) -> str:
    """The file, and the number of the row in it, not counting a header."""
    file, row = history.places[position]
    return f"{_file_names(history)[file]}:{row}@{int(history.keys[position]) % _KEY_PART:08x}"


def is_place(id: str) -> bool:
    """Whether it has the form that `place_of` gives."""
    return bool((match := _PLACE.fullmatch(id)) and match[3])


def own_ids(history: History, positions: Sequence[int]) -> list[str | None]:
    """None for a row without an id, or with one that another row has too."""
    if (ids := history.table.ids) is None:
        return [None] * len(positions)
    chosen = ids.iloc[list(positions)]
    counts = ids[ids.isin(chosen)].value_counts()
    return [id if counts[id] == 1 else None for id in chosen]


def positions_of_ids(history: History, ids: Sequence[str], same_keys: bool = True) -> dict[str, int]:
    """Of two rows with one id, the later is meant. Under other features rows have other keys, and a place must do."""
    named = {id: id.removeprefix(HISTORY) for id in ids}
    own: dict[str, int] = {}
    if (column := history.table.ids) is not None:
        matches = column[column.isin([*ids, *named.values(), *(id.removeprefix("'") for id in named.values())])]
        own = dict(zip(matches.tolist(), matches.index.tolist(), strict=True))
    files, found = {name: number for number, name in enumerate(_file_names(history))}, {}
    for id, name in named.items():
        # Our CSV puts a quote before an id that a spreadsheet would take for a formula.
        bare = next((each for each in (id, name) if each in own), name.removeprefix("'"))
        if bare in own:
            found[id] = own[bare]
        elif place := _PLACE.fullmatch(bare):
            is_meant = (history.places[:, 1] == int(place[2])) & (history.places[:, 0] == files.get(place[1], -1))
            if place[3] and same_keys:
                has_key = history.keys % _KEY_PART == int(place[3], 16)
                is_meant = is_meant & has_key if has_key.sum() > 1 else has_key
            found |= {id: int(is_meant.argmax())} if is_meant.any() else {}
    return found


def keys_of_ids(settings: Settings, ids: Sequence[str]) -> dict[str, int]:
    """A stream may outlive its history's files, and its decisions must still take verdicts."""
    with suppress(InputError, ServiceError):
        history = cached_history(settings)
        return {id: int(history.keys[position]) for id, position in positions_of_ids(history, ids).items()}
    return {}


def _file_names(history: History) -> list[str]:
    """A pattern may match files of one name in several folders."""
    names = [tidy(file.name) for file in history.files]
    return names if len(set(names)) == len(names) else [tidy(shown(file)) for file in history.files]
