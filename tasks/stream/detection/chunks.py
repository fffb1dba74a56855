"""Reading and checking a batch a chunk at a time, so that memory stays flat. No store is touched."""

import re
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.model.model import Model
from cppcoad.names import FALSE_WORDS, TRUE_WORDS, Kind, fold
from cppcoad.rows.roles import content_hashes
from cppcoad.series.model import SeriesModel
from data_checks.expectations import check_expectations
from data_checks.file_names import shown
from data_checks.missingness import LEVEL
from data_checks.reading import Table, iter_table, table_from_frame
from data_checks.reading.table import Unread
from data_checks.reading.values.cells import quote
from tasks.base.inputs import read_options
from tasks.models.deciding import Chunk, Decider, InvalidBatchError, degrading_checks
from tasks.models.protocol import Version
from tasks.sources.protocol import FileDelivery
from tasks.stream.detection.backlog import Batch

_CHUNK_CELLS = 1_000_000
_CHUNK_ROWS = 50_000
_SOURCE_ROWS = re.compile(r"rows-\d{4}-\d\d-\d\dT.*\.csv")
"""The name of rows from a query or a function, which they keep when they are saved as a file."""
_DEGRADE_CURE = "set `checks.on_failure` to degrade, which decides such rows all the same"
_MOST_ERROR_CODES = 5


def checked_chunk(settings: Settings, number: int, table: Table, version: Version[Any], decider: Decider) -> Chunk:
    contents = None
    if table.ids is not None:
        entity: dict[str, Kind] = {name: "category" for name in [version.inputs.layout(settings).entity] if name}
        contents = content_hashes(table.frame, entity | version.inputs.kinds, None).view(np.int64)
        if table.times is not None:
            contents = contents ^ table.times.array.asi8
    # These levels sum to LEVEL, however many chunks a batch has.
    chunk = decider.prepare(number, table, LEVEL / (number * (number + 1)))
    return replace(chunk, contents=contents, checks=chunk.checks + check_expectations(settings, "batch", table))


def read_chunks(settings: Settings, batch: Batch, version: Version[Any], decider: Decider) -> Generator[Chunk]:
    """While the caller decides one chunk, a second thread reads and prepares the next."""
    numbered = enumerate(decider.arrange(_tables(settings, batch, version)), start=1)
    chunks = (checked_chunk(settings, number, table, version, decider) for number, table in numbered)
    with ThreadPoolExecutor(1) as reader:
        chunk = next(chunks, None)
        while chunk is not None:
            upcoming = reader.submit(next, chunks, None)
            yield chunk
            chunk = upcoming.result()


def enforce_checks(settings: Settings, chunk: Chunk, needed_columns: Collection[str], features: list[str]) -> None:
    """Raise `InvalidBatchError` if a failed check holds the batch back. The user's critical ones always do."""
    enforce = settings.missing.mcar == "enforce" and settings.checks.on_failure == "quarantine"
    if blocking := chunk.checks.blocking(enforce and bool(needed_columns)):
        cure = ""
        if any(check.severity for check in blocking):
            cure = ", or set that expectation's severity to warning"
        elif set(blocking) <= set(degrading_checks(settings, chunk.checks)):
            cure = f"; or set missing.mcar to warn; or {_DEGRADE_CURE}"
        raise InvalidBatchError(f"{' '.join(check.detail for check in blocking)} Mend the rows{cure}.")
    if chunk.degradation and chunk.number == 1 and chunk.table.frame[features].isna().to_numpy().all():
        raise InvalidBatchError("No feature has a value in these rows, so there is nothing to decide them by.")


def _tables(settings: Settings, batch: Batch, version: Version[Any]) -> Iterator[Table]:
    try:
        for number, table in enumerate(_read(settings, batch, version)):
            if table.unread:
                # The last chunk may be too small to judge the file by.
                if number == 0 and (sign := _sign_of_wrong_file(table, table.unread, version.model)):
                    raise InputError(f"{table.unread.refusal} {sign}")
                if settings.checks.on_failure == "quarantine":
                    raise InputError(f"{table.unread.refusal} Or {_DEGRADE_CURE}.")
            yield table
    except InputError as error:
        # The reason outlives the file's place, and goes out in alerts.
        raise InvalidBatchError(
            str(error).replace(shown(batch.path) if batch.path else batch.name, batch.name)
        ) from error


def _read(settings: Settings, batch: Batch, version: Version[Any]) -> Iterator[Table]:
    layout, options = version.inputs.layout(settings, "label", "time"), read_options(settings)
    layout = replace(
        layout, sparse=version.sparse_columns, tolerant=True, from_records=bool(_SOURCE_ROWS.fullmatch(batch.name))
    )
    rows = max(100, min(_CHUNK_ROWS, _CHUNK_CELLS // len(layout.features)))
    if isinstance(batch.delivery, FileDelivery):
        yield from iter_table(batch.delivery.path, layout, options, rows)
    else:
        options = replace(options, header=None, columns=())
        table = table_from_frame(batch.delivery.frame, layout, options, "the rows of sources.stream")
        yield from (table.take(slice(start, start + rows)) for start in range(0, len(table), rows))


def _sign_of_wrong_file(table: Table, faults: Unread, model: Model | SeriesModel) -> str | None:
    """A failed sensor's rows are worth deciding. This is a sentence on why the file seems to be something else."""
    features, cells = list(model.features.kinds), faults.cells
    unread = cells.columns.intersection(features)
    lost = int(cells[unread].notna().to_numpy().sum()) + len(table) * len(faults.absent)
    if 2 * lost > len(table) * len(features):
        return "Most of the features' values are absent or unreadable, so this may be the wrong file."
    for name, column in cells.items():
        if 2 * column.count() > len(table) and _holds_data(column.dropna(), model):
            return f"Most of {quote(name)} is data of another kind, so the columns may be shifted or in a new format."
    return None


def _holds_data(texts: pd.Series, model: Model | SeriesModel) -> bool:
    """A failed sensor repeats a few error codes. Data varies, or has the words of another column."""
    found = set(map(fold, texts.unique()))
    categories = {fold(word) for vocabulary in model.features.vocabularies.values() for word in vocabulary}
    flags = TRUE_WORDS | FALSE_WORDS
    return len(found) > _MOST_ERROR_CODES or found <= categories | flags | model.context_names.keys()
