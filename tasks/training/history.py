"""The rows that models are trained and compared on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.roles import id_hashes, row_keys
from data_checks.reading import Table, read_table
from tasks.training.fingerprint import history_files, history_fingerprint
from tasks.workspace.inputs import Inputs, read_options


@dataclass(frozen=True)
class History:
    """Rows with a blank label are left out: nobody has said that they are nominal. A series keeps them."""

    table: Table
    keys: np.ndarray
    id_hashes: np.ndarray | None
    files: tuple[Path, ...]
    fingerprint: str
    unlabelled: int

    @property
    def name(self) -> str:
        return self.files[0].name if len(self.files) == 1 else "history"

    @property
    def is_anomaly(self) -> np.ndarray:
        labels = self.table.labels
        return np.zeros(len(self.table), dtype=bool) if labels is None else labels == 1


def read_history(settings: Settings, inputs: Inputs | None = None, files: list[Path] | None = None) -> History:
    """The rows in time order, if there is a time column. Files given here may lack labels, ids and times."""
    inputs = inputs or Inputs.of_settings(settings)
    layout = inputs.layout(settings, *(("label", "id", "time") if files else ()))
    files = files or history_files(settings)
    fingerprint = history_fingerprint(files)
    table = Table.concat([read_table(file, layout, read_options(settings)) for file in files])
    read = len(table)
    if table.labels is not None and inputs.series is None:
        table = table.take(np.flatnonzero(~np.isnan(table.labels)))
        if not len(table):
            raise InputError(f"No row has a label in '{settings.data.label}'. Fill it, or unset data.label.")
    if table.times is not None and not table.times.is_monotonic_increasing:
        table = table.take(table.times.sort_values(kind="stable", na_position="first").index.to_numpy())
    ids = None if table.ids is None else id_hashes(table.ids)
    return History(table, row_keys(table.frame, inputs.kinds, ids), ids, tuple(files), fingerprint, read - len(table))
