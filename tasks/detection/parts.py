"""Reading and checking a batch a part at a time, so that memory stays flat. No store is touched."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.model.fitting import MOST_CONTEXTS
from cppcoad.model.model import Model, Scored
from cppcoad.rows.roles import content_hashes
from cppcoad.scoring.adapters import SHIPPED
from data_checks.missingness import LEVEL, CheckReport, check_rows
from data_checks.reading import Table, iter_table, table_from_frame
from tasks.layout import read_options
from tasks.models.store import Version
from tasks.sources.backlog import Batch

_PART_CELLS = 1_000_000
_PART_ROWS = 50_000


class UnfitBatchError(InputError):
    """The batch itself is at fault, so it goes to quarantine and later batches go on."""


@dataclass(frozen=True)
class Part:
    number: int
    table: Table
    contents: np.ndarray | None
    """A hash of each row's time and values, where rows have ids."""
    checks: CheckReport
    scored: Scored | None = None

    @classmethod
    def of(cls, number: int, table: Table, version: Version) -> "Part":
        contents = None
        if table.ids is not None:
            contents = content_hashes(table.frame, version.inputs.kinds, None).view(np.int64)
            if table.times is not None:
                contents = contents ^ table.times.array.asi8
        # These levels sum to LEVEL, however many parts a batch has.
        return cls(number, table, contents, _check(table.frame, version, LEVEL / (number * (number + 1))))


def read_parts(settings: Settings, batch: Batch, version: Version) -> Generator[Part]:
    """While the caller decides one part, a second thread reads and checks the next, and scores it if it may."""
    numbered = enumerate(_tables(settings, batch, version), start=1)
    parts = (Part.of(number, table, version) for number, table in numbered)
    if settings.dask.address is None and _scores_in_any_thread(version.model):
        per_context = settings.policy().parts.per_context
        parts = (replace(part, scored=version.model.score(part.table.frame, per_context)) for part in parts)
    with ThreadPoolExecutor(1) as reader:
        part = next(parts, None)
        while part is not None:
            upcoming = reader.submit(next, parts, None)
            yield part
            part = upcoming.result()


def _scores_in_any_thread(model: Model) -> bool:
    """A user's scorer may hold a connection, or state that two threads must not share."""
    return all(type(part.scorer) in SHIPPED.values() for part in model.parts.values() if part.scorer is not None)


def _tables(settings: Settings, batch: Batch, version: Version) -> Iterator[Table]:
    layout, options = version.inputs.layout(settings, "label", "time"), read_options(settings)
    rows = max(100, min(_PART_ROWS, _PART_CELLS // len(layout.features)))
    try:
        if batch.path is not None:
            yield from iter_table(batch.path, layout, options, rows)
        else:
            options = replace(options, header=None, columns=())
            table = table_from_frame(batch.frame, layout, options, "the rows of sources.stream")
            yield from (table.take(slice(start, start + rows)) for start in range(0, len(table), rows))
    except InputError as error:
        # The reason outlives the file's place, and goes out in alerts.
        raise UnfitBatchError(str(error).replace(str(batch.path or batch.name), batch.name)) from error


def _check(frame: pd.DataFrame, version: Version, level: float) -> CheckReport:
    """The label stays out of it, since it must not change whether a row is decided."""
    model = version.model
    contexts = model.contexts(frame)
    if (unseen := len(set(contexts.keys) - set(model.parts))) > MOST_CONTEXTS:
        raise UnfitBatchError(
            f"Column '{model.rule.column}' holds {unseen:,} contexts that training never saw, and the limit is "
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
