"""Finding named columns in a file, whatever their letter case and spacing."""

from collections import defaultdict
from difflib import get_close_matches

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks.reading.formats.source import Source
from data_checks.reading.values.cells import listing


def find_columns(source: Source, roles: list[tuple[str, str]], optional: frozenset[str]) -> dict[str, int]:
    """The position of each column in `roles`, which pairs a setting with a name."""
    by_name = defaultdict(list)
    for at, name in enumerate(source.names):
        by_name[fold(name)].append(at)
    found, absent = {}, {}
    for role, name in roles:
        matches = by_name.get(fold(name), [])
        exact = [at for at in matches if source.names[at] == tidy(name)]
        if len(matches := exact or matches) > 1:
            raise InputError(
                f"{source.name} has {len(matches)} columns called '{name}' "
                f"(numbers {', '.join(str(at + 1) for at in matches)}). Rename or remove all but one."
            )
        if matches:
            found[name] = matches[0]
        elif role not in optional:
            absent[name] = role
    owners: dict[int, str] = {}
    for role, name in roles:
        # Of features that differ only in case, one column cannot stand for both.
        if role == "features" and name in found and owners.setdefault(found[name], name) != name:
            absent[name if tidy(name) != source.names[found[name]] else owners[found[name]]] = role
    if absent:
        raise InputError(_absence(source, absent, set(found.values())))
    return found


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
