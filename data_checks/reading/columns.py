"""Finding named columns in a file, whatever their letter case and spacing."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from difflib import get_close_matches

import pyarrow.compute as pc

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks.reading.formats.source import Batch, Source
from data_checks.reading.values.cells import as_text, listing


def find_columns(
    source: Source, roles: list[tuple[str, str]], optional: Collection[str] = (), spared: Collection[str] = ()
) -> dict[str, int]:
    """The position of each column in `roles`, which pairs a setting with a name.

    The settings that are `optional`, and the names that are `spared`, may be absent.
    """
    candidates = namesakes(source, [name for _, name in roles])
    found, absent = {}, {}
    for role, name in roles:
        if candidates[name]:
            found[name] = candidates[name][0]
        elif role not in optional and name not in spared:
            absent[name] = role
    owners: dict[int, str] = {}
    for role, name in roles:
        # Of features that differ only in case, one column cannot stand for both.
        if role == "features" and name in found and owners.setdefault(found[name], name) != name:
            absent[name if tidy(name) != source.names[found[name]] else owners[found[name]]] = role
    if absent:
        raise InputError(_absence(source, absent, set(found.values())))
    return found


def namesakes(source: Source, names: Iterable[str]) -> dict[str, list[int]]:
    """The columns that each name may mean. Those that are spelt exactly so come before all others."""
    exact, alike = defaultdict(list), defaultdict(list)
    for at, name in enumerate(source.names):
        exact[name].append(at)
        alike[name.casefold()].append(at)
    return {name: exact.get(name) or exact.get(tidy(name)) or alike.get(fold(name), []) for name in names}


def require_equal(source: Source, name: str, positions: list[int], batch: Batch) -> None:
    """Columns that share a name may stand for each other only while they hold the same."""
    first, *others = (pc.utf8_trim_whitespace(as_text(batch.columns[at])).fill_null("") for at in positions)
    if not all(first.equals(other) for other in others):
        raise InputError(
            f"{source.name} has {len(positions)} columns called '{name}' "
            f"(numbers {', '.join(str(at + 1) for at in positions)}), and they differ. Rename or remove all but one."
        )


def _absence(source: Source, absent: dict[str, str], taken: set[int]) -> str:
    spare = {fold(name): name for at, name in enumerate(source.names) if name and at not in taken}
    entries = []
    for count, name in enumerate(absent):
        nearest = get_close_matches(fold(name), spare, n=1) if count < 100 else []
        entries.append(f"'{name}'" + (f" (did you mean '{spare[nearest[0]]}'?)" if nearest else ""))
    settings = ", ".join(f"`data.{role}`" for role in dict.fromkeys(absent.values()))
    plural = "s" if len(absent) > 1 else ""
    message = f"{source.name} lacks the column{plural} {', '.join(entries)}."
    if not source.has_header:
        return (
            f"{message} It was read as {len(source.names)} columns with no header. Add a header, or name the "
            "columns in `data.columns`; if the first row is a header, set `data.header` to true."
        )
    message += f" It has {listing([name for name in source.names if name])}. Correct the file or {settings}."
    if len(source.names) == 1:
        message += " If it should have more than one column, set `data.delimiter`."
    return message
