"""The rows that models are trained and compared on."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.roles import Role, id_hashes, row_keys
from data_checks.reading import Layout, ReadOptions, Table, read_table
from tasks.base.inputs import Inputs, read_options
from tasks.ledger.records.models import VerdictsSeen
from tasks.models.history.fingerprint import history_files, history_fingerprint


@dataclass(frozen=True)
class DecidedTable:
    """The table's ids are the rows' own, or else name their steps."""

    table: Table
    steps: np.ndarray
    alarm: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        assert self.table.labels is not None
        return self.table.labels

    def keys(self, inputs: Inputs) -> np.ndarray:
        return row_keys(self.table.frame, inputs.kinds, self.table.ids)

    def take(self, chosen: np.ndarray) -> "DecidedTable":
        return DecidedTable(self.table.take(chosen), self.steps[chosen], self.alarm[chosen])


@dataclass(frozen=True)
class Review:
    """What the ledger has added to a history. Each array has an entry for each row: the files' first."""

    files: "History"
    decided: DecidedTable | None
    labels: np.ndarray
    """NaN where a row only counts as nominal."""
    drawn: np.ndarray
    """The rows that the queue drew to clean the pool."""
    roles: np.ndarray
    """As if no row were an anomaly."""
    steps: np.ndarray
    """0 for the files' rows."""
    alarm: np.ndarray
    seen: VerdictsSeen

    @property
    def for_pool(self) -> np.ndarray:
        """The rows that would calibrate or measure trust, and so must not fit the scorer."""
        return self.roles >= Role.HOLDOUT


@dataclass(frozen=True)
class History:
    table: Table
    keys: np.ndarray
    id_hashes: np.ndarray | None
    files: tuple[Path, ...]
    fingerprint: str
    unlabelled: int
    places: np.ndarray
    """For each row of the files: which file it is in, and its number there."""
    review: Review | None = None

    @property
    def of_files(self) -> "History":
        return self.review.files if self.review else self

    def keys_for(self, inputs: Inputs) -> np.ndarray:
        """The rows' keys as a model with these inputs knows them."""
        keys = row_keys(self.of_files.table.frame, inputs.kinds, self.id_hashes)
        return np.append(keys, self.review.decided.keys(inputs)) if self.review and self.review.decided else keys

    @property
    def name(self) -> str:
        return self.files[0].name if len(self.files) == 1 else "history"

    @property
    def is_anomaly(self) -> np.ndarray:
        labels = self.table.labels
        return np.zeros(len(self.table), dtype=bool) if labels is None else labels == 1


def read_history(settings: Settings, inputs: Inputs, files: list[Path] | None = None) -> History:
    """The rows in time order, if there is a time column. Files given here may lack labels, ids and times."""
    layout = inputs.layout(settings, *(("label", "id", "time") if files else ()))
    files = files or history_files(settings)
    fingerprint = history_fingerprint(files)
    tables = _read_all(files, layout, read_options(settings))
    sizes, table = list(map(len, tables)), Table.concat(tables)
    places = np.column_stack([np.arange(len(sizes)).repeat(sizes), np.concatenate([np.arange(n) + 1 for n in sizes])])
    del tables
    if table.labels is not None and inputs.needs_labels:
        table, places = table.take(kept := np.flatnonzero(~np.isnan(table.labels))), places[kept]
        if not len(table):
            raise InputError(f"No row has a label in '{settings.data.label}'. Fill it, or unset data.label.")
    if table.times is not None and not table.times.is_monotonic_increasing:
        order = table.times.sort_values(kind="stable", na_position="first").index.to_numpy()
        table, places = table.take(order), places[order]
    ids = None if table.ids is None else id_hashes(table.ids)
    keys = row_keys(table.frame, inputs.kinds, ids)
    return History(table, keys, ids, tuple(files), fingerprint, sum(sizes) - len(table), places)


def _read_all(files: list[Path], layout: Layout, options: ReadOptions) -> list[Table]:
    """A file of records may lack a key, if another file has it."""
    if len(files) == 1:
        return [read_table(files[0], layout, options)]
    sparse = frozenset([*layout.features, *filter(None, [layout.context])])
    tables = [read_table(file, replace(layout, sparse=sparse), options) for file in files]
    empty = {name for name in sparse if all(name in table.frame and table.frame[name].isna().all() for table in tables)}
    if empty:  # This refuses a column that is absent, and not merely blank.
        read_table(files[0], replace(layout, sparse=sparse - empty), options)
    return tables
