"""Under `checks.on_failure: degrade`: which rows of a chunk lose their guarantee, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from configs.settings import Settings
from data_checks.missingness import Check, CheckReport, contexts_with_fewer_gaps, count_missing
from data_checks.reading import Table
from data_checks.reading.values.cells import quote
from tasks.models.deciding import Degradation, degrading_checks
from tasks.models.tables.version import TableVersion

_WHY_BLANK = {
    "missing_rates": "its rate of gaps in this batch is not that of the calibration rows",
    "mcar": "its gaps in this batch depend on another column",
}


def find_degradation(
    settings: Settings, table: Table, checks: CheckReport, version: TableVersion
) -> Degradation | None:
    """None if every row keeps its guarantee. The label and the time take no part in a decision, so cost none."""
    if settings.checks.on_failure != "degrade":
        return None
    failed = degrading_checks(settings, checks)
    reasons: dict[str, pd.Series] = {}
    for name, found in (*_unread(table), *(each for check in failed for each in _gaps(check, table, version))):
        if found.notna().any():
            reasons[name] = reasons[name].fillna(found) if name in reasons else found
    return Degradation(pd.DataFrame(reasons), failed) if reasons else None


def _unread(table: Table) -> Iterator[tuple[str, pd.Series]]:
    if table.unread is None:
        return
    for name in table.unread.absent:
        yield name, _where(np.ones(len(table), dtype=bool), f"{quote(name)} is absent from its batch.")
    for name, texts in table.unread.cells.items():
        if name in table.frame:
            said = {
                text: f"{quote(name)} held {quote(text)}, which cannot be read." for text in texts.dropna().unique()
            }
            yield name, texts.map(said).astype(object)


def _gaps(check: Check, table: Table, version: TableVersion) -> Iterator[tuple[str, pd.Series]]:
    for name in check.columns:
        yield (
            name,
            _where(table.frame[name].isna().to_numpy(), f"{quote(name)} is blank, and {_WHY_BLANK[check.name]}."),
        )
    if check.name != "missing_rates":
        return
    # Where gaps have become rarer, it is the rows with a value that the calibration rows do not stand for.
    contexts = version.model.contexts(table.frame).row_names()
    counts = count_missing(table.frame, version.model.features.kinds, contexts)
    for name in check.columns:
        fewer = contexts_with_fewer_gaps(counts, version.notes["missing"], name)
        why = f"{quote(name)} is missing less often in this batch than in the calibration rows."
        yield name, _where(pd.Series(contexts).isin(fewer).to_numpy(), why)


def _where(rows: np.ndarray, sentence: str) -> pd.Series:
    return pd.Series(sentence, pd.RangeIndex(len(rows)), dtype=object).where(rows)
