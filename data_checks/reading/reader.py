"""Reading a table whole, in parts, or from a frame."""

from collections.abc import Iterator

import pandas as pd

from cppcoad.errors import InputError
from cppcoad.log import log
from data_checks.limits import check_width
from data_checks.reading.conversion import Conversion
from data_checks.reading.formats.detect import FilePath, open_source
from data_checks.reading.formats.frame import FrameSource
from data_checks.reading.options import DETECT, Layout, ReadOptions
from data_checks.reading.table import Table


def read_table(path: FilePath, layout: Layout, options: ReadOptions = DETECT) -> Table:
    """All the rows of a file. Whatever cannot be read for certain raises `InputError`."""
    return Table.concat(_tables(path, layout, options))


def iter_table(path: FilePath, layout: Layout, options: ReadOptions = DETECT, rows: int = 100_000) -> Iterator[Table]:
    """The same rows as `read_table`, `rows` at a time. A bad row raises only once it is near."""
    if rows < 1:
        raise InputError(f"rows must be at least 1; got {rows}.")
    waiting: list[Table] = []
    for table in _tables(path, layout, options):
        waiting.append(table)
        if sum(map(len, waiting)) < rows:
            continue
        joined = Table.concat(waiting)
        whole = len(joined) - len(joined) % rows
        for start in range(0, whole, rows):
            yield joined.take(slice(start, start + rows))
        waiting = [joined.take(slice(whole, None))]
    if any(map(len, waiting)):
        yield Table.concat(waiting)


def table_from_frame(
    frame: pd.DataFrame, layout: Layout, options: ReadOptions = DETECT, source: str = "the rows"
) -> Table:
    """A frame converted as a file would be. Unlike a file, it may have no rows."""
    check_width(source, frame.shape[1])
    return Table.concat(Conversion(FrameSource(frame, source), layout, options).tables(allow_empty=True))


def column_names(path: FilePath, options: ReadOptions = DETECT) -> list[str]:
    """The tidy name of each column that has one, in the file's order."""
    return [name for name in open_source(path, options).names if name]


def _tables(path: FilePath, layout: Layout, options: ReadOptions) -> Iterator[Table]:
    source = open_source(path, options, [name for _, name in layout.roles()])
    try:
        yield from Conversion(source, layout, options).tables()
    finally:
        for notice in source.notices:
            log.warning(notice)
