"""The steps of training a model of series that lie between the library and the stores."""

from dataclasses import dataclass

import numpy as np

from configs.settings import Settings
from cppcoad.series.fitting import fit_series, learn_pasts
from cppcoad.series.model import SeriesModel
from cppcoad.series.past import Pasts
from data_checks.expectations import check_expectations
from data_checks.missingness import CheckReport, check_series, count_missing, one_context
from tasks.base.inputs import Inputs
from tasks.ledger.entities.pasts import add_history_pasts, not_in_stream
from tasks.ledger.ledger import Writer
from tasks.ledger.wording.times import is_date
from tasks.models.history.reading import History
from tasks.models.versions import HistoryNotes

_TWO_WEEKS, _HOUR = 14 * 86_400e6, 3_600e6


@dataclass(frozen=True)
class SeriesCandidate:
    model: SeriesModel
    pasts: Pasts
    history: History
    warnings: list[str]

    @property
    def notes(self) -> HistoryNotes:
        frame = self.history.table.frame
        missing = count_missing(frame, self.model.features.kinds, one_context(len(frame)))
        return {"missing": missing, "anomaly_rates": {}, "distinct_rows": False}

    def check(self, settings: Settings) -> CheckReport:
        table = self.history.table
        return check_series(table.frame, self.model.features) + check_expectations(settings, "history", table)

    def hand_over(self, writer: Writer, version: int) -> None:
        """An entity that the stream has met keeps the past that it has, whichever model is champion."""
        if keys := not_in_stream(writer, self.model.scope, self.pasts.entities):
            add_history_pasts(writer, self.model.scope, keys, self.pasts.dumps(keys), version)


def series_model(settings: Settings, history: History) -> SeriesModel:
    inputs, table = Inputs.of_settings(settings), history.table
    assert inputs.series is not None
    return fit_series(table.frame, table.microseconds, inputs.features, inputs.context_spec, inputs.series)


def learn_history(settings: Settings, history: History) -> SeriesCandidate:
    model = series_model(settings, history)
    rows = model.prepare(history.table.frame, history.table.microseconds)
    pasts = learn_pasts(model, rows, history.is_anomaly, settings.series.max_entities)
    warnings, sizes, least = [], np.bincount(rows.tracks()), model.algorithm.constants.warm_up
    if short := int((sizes < least).sum()):
        warnings.append(
            f"{short:,} of {len(sizes):,} series have fewer than {least} rows, and cannot alarm until they have."
        )
    dates = rows.times[is_date(rows.times)]
    if len(dates) and _HOUR < np.ptp(dates) < _TWO_WEEKS:
        warnings.append(
            "The history covers less than two weeks. Until a series has seen a whole day and a whole week, its "
            "first night or weekend may open an incident."
        )
    return SeriesCandidate(model, pasts, history, warnings)
