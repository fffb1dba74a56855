"""Which of a folder's files hold rows, and what to call a file. No table library is loaded, so idle runs stay cheap."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TypeVar

from cppcoad.errors import InputError

DOWNLOADS = "cppcoad-downloads"
"""A folder of this name holds copies of remote files, each at `<any name>/<scheme>/<rest of its URL>`."""
JOB_DONE = "_SUCCESS"
"""Spark and Hadoop write this file into a folder once all its parts are there."""
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")
_PROSE = re.compile(r"(readme|licen[cs]e)(\.(txt|md|rst))?", re.IGNORECASE)
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}
_Path = TypeVar("_Path", bound=PurePath)


def shown(path: Path) -> str:
    """A downloaded file goes by its URL."""
    parts = path.parts
    if DOWNLOADS not in parts[:-3]:
        return str(path)
    scheme, *rest = parts[parts.index(DOWNLOADS) + 2 :]
    return f"{scheme}://{'/' * (scheme == 'file')}{'/'.join(rest)}"


def is_finished(name: str) -> bool:
    """Not hidden, not named as unfinished, and no marker such as `_SUCCESS`."""
    is_marker = name.startswith("_") and not re.search("[.=]", name)
    return not (is_marker or name.startswith((".", "~$")) or name.endswith(_UNFINISHED))


def natural_key(name: object) -> str:
    """It sorts `day9` before `day10`."""
    return re.sub(r"\d+", lambda run: run[0].zfill(30), str(name))


def in_natural_order(paths: Iterable[_Path]) -> list[_Path]:
    return sorted(paths, key=natural_key)


def files_with_rows(container: object, names: Iterable[_Path]) -> list[_Path]:
    """Of the relative names of all files in a folder or an archive, those that are neither markers nor prose."""
    names = list(names)
    steps = {step for name in names for step in name.parts}
    for log in steps & _TABLE_LOGS.keys():
        raise InputError(
            f"{container} is a {_TABLE_LOGS[log]} table, whose files also hold rows that were deleted or replaced. "
            "Export its rows as plain Parquet."
        )
    # In a job's output, `_` marks all that is not data. A person may begin any name with it.
    by_job = any(step == JOB_DONE or step.startswith("part-") or "=" in step for step in steps)
    unwanted = {step for step in steps if not is_finished(step) or (by_job and step[0] == "_" and "=" not in step)}
    return in_natural_order(
        name for name in names if unwanted.isdisjoint(name.parts) and not _PROSE.fullmatch(name.name)
    )


def table_parts(folder: object, names: Iterable[_Path]) -> list[_Path]:
    """A folder's own files and its partitions (`site=north/`). Other subfolders count only if it has neither."""
    found = files_with_rows(folder, names)
    return [name for name in found if len(name.parts) == 1 or "=" in name.parts[0]] or found


def parts_of(folder: Path) -> list[Path]:
    inner = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return [folder / name for name in table_parts(shown(folder), inner)]
