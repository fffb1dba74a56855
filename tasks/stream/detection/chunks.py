"""Reading and checking a batch a chunk at a time, so that memory stays flat. No store is touched."""

import re
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.model.model import Model, Scored
from cppcoad.model.split import MOST_CONTEXTS
from cppcoad.names import Kind
from cppcoad.rows.roles import content_hashes
from cppcoad.scoring.adapters import SHIPPED
from cppcoad.series.model import SeriesModel
from data_checks.expectations import check_expectations
from data_checks.file_names import shown
from data_checks.missingness import LEVEL, CheckReport, check_rows, check_series
from data_checks.reading import Table, iter_table, table_from_frame
from tasks.base.inputs import read_options
from tasks.models.versions import Version
from tasks.sources.protocol import FileDelivery
from tasks.stream.detection.backlog import Batch
from tasks.stream.detection.degradation import Degradation, degrading_checks, find_degradation
from tasks.stream.detection.wrong_file import sign_of_wrong_file

_CHUNK_CELLS = 1_000_000
_CHUNK_ROWS = 50_000
_SOURCE_ROWS = re.compile(r"rows-\d{4}-\d\d-\d\dT.*\.csv")
"""The name of rows from a query or a function, which they keep when they are saved as a file."""
_DEGRADE_CURE = "set `checks.on_failure` to degrade, which decides such rows all the same"


class InvalidBatchError(InputError):
    """The batch itself is at fault, so it goes to quarantine and later batches go on."""


@dataclass(frozen=True)
class Chunk:
    number: int
    table: Table
    contents: np.ndarray | None
    """A hash of each row's time and values, where rows have ids."""
    checks: CheckReport
    degradation: Degradation | None
    scored: Scored | None = None

    @classmethod
    def of(cls, settings: Settings, number: int, table: Table, version: Version) -> "Chunk":
        contents = None
        if table.ids is not None:
            entity: dict[str, Kind] = {name: "category" for name in [version.inputs.layout(settings).entity] if name}
            contents = content_hashes(table.frame, entity | version.inputs.kinds, None).view(np.int64)
            if table.times is not None:
                contents = contents ^ table.times.array.asi8
        # These levels sum to LEVEL, however many chunks a batch has.
        checks = _check(table.frame, version, LEVEL / (number * (number + 1)))
        checks += check_expectations(settings, "batch", table)
        # A series passes over what is missing, and so loses nothing by it.
        degradation = None if version.inputs.series else find_degradation(settings, table, checks, version)
        return cls(number, table, contents, checks, degradation)


def read_chunks(settings: Settings, batch: Batch, version: Version) -> Generator[Chunk]:
    """While the caller decides one chunk, a second thread reads and checks the next, and scores it if it may."""
    numbered = enumerate(_tables(settings, batch, version), start=1)
    chunks = (Chunk.of(settings, number, table, version) for number, table in numbered)
    # Series must be judged in order and without repeats, so only the caller can do that.
    model = version.model
    if isinstance(model, Model) and settings.dask.address is None and _scores_in_any_thread(model):
        per_context = settings.policy().method_spec.per_context
        # Likewise a degraded chunk, whose gaps the caller fills first.
        chunks = (
            chunk if chunk.degradation else replace(chunk, scored=model.score(chunk.table.frame, per_context))
            for chunk in chunks
        )
    with ThreadPoolExecutor(1) as reader:
        chunk = next(chunks, None)
        while chunk is not None:
            upcoming = reader.submit(next, chunks, None)
            yield chunk
            chunk = upcoming.result()


def enforce_checks(settings: Settings, chunk: Chunk, model: Model | SeriesModel) -> None:
    """Raise `InvalidBatchError` if a failed check holds the batch back. The user's critical ones always do."""
    enforce = settings.missing.mcar == "enforce" and settings.checks.on_failure == "quarantine"
    enforce &= not isinstance(model, SeriesModel)  # Gaps cost a series nothing.
    if blocking := chunk.checks.blocking(enforce):
        cure = ""
        if any(check.severity for check in blocking):
            cure = ", or set that expectation's severity to warning"
        elif set(blocking) <= set(degrading_checks(settings, chunk.checks)):
            cure = f"; or set missing.mcar to warn; or {_DEGRADE_CURE}"
        raise InvalidBatchError(f"{' '.join(check.detail for check in blocking)} Mend the rows{cure}.")
    features = list(model.features.kinds)
    if chunk.degradation and chunk.number == 1 and chunk.table.frame[features].isna().to_numpy().all():
        raise InvalidBatchError("No feature has a value in these rows, so there is nothing to decide them by.")


def _scores_in_any_thread(model: Model) -> bool:
    """A user's scorer may hold a connection, or state that two threads must not share."""
    return all(
        type(each.scorer) in SHIPPED.values() for each in model.context_models.values() if each.scorer is not None
    )


def _tables(settings: Settings, batch: Batch, version: Version) -> Iterator[Table]:
    try:
        for number, table in enumerate(_read(settings, batch, version)):
            if table.unread:
                # The last chunk may be too small to judge the file by.
                if number == 0 and (sign := sign_of_wrong_file(table, version.model)):
                    raise InputError(f"{table.unread.refusal} {sign}")
                if settings.checks.on_failure == "quarantine":
                    raise InputError(f"{table.unread.refusal} Or {_DEGRADE_CURE}.")
            yield table
    except InputError as error:
        # The reason outlives the file's place, and goes out in alerts.
        raise InvalidBatchError(
            str(error).replace(shown(batch.path) if batch.path else batch.name, batch.name)
        ) from error


def _read(settings: Settings, batch: Batch, version: Version) -> Iterator[Table]:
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


def _check(frame: pd.DataFrame, version: Version, level: float) -> CheckReport:
    """The label stays out of it, since it must not change whether a row is decided."""
    model = version.model
    if isinstance(model, SeriesModel):
        return check_series(frame, model.features, version.notes["missing"], level)
    contexts = model.contexts(frame)
    if (unseen := len(set(contexts.keys) - set(model.context_models))) > MOST_CONTEXTS:
        raise InvalidBatchError(
            f"Column '{model.context_spec.column}' holds {unseen:,} contexts that training never saw, and the limit is "
            f"{MOST_CONTEXTS:,}. Check that the columns are not shifted."
        )
    return check_rows(
        frame,
        model.features.impute(frame),
        model.features.kinds,
        pd.Categorical.from_codes(contexts.codes, contexts.names),
        reference=version.notes["missing"],
        level=level,
    )
