"""Training a model of series, and comparing two. The statistics are the library's."""

from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from configs.settings import Settings
from cppcoad.evaluation.figures import Backtest, Criterion
from cppcoad.evaluation.series import SeriesBacktest, SeriesRun, no_worse_on_series
from cppcoad.rows.times import is_date
from cppcoad.series import GUARANTEE, METHOD, RULE
from cppcoad.series.bundle import SeriesBundle, dump_series
from cppcoad.series.counters import with_counters
from cppcoad.series.engine import with_peers
from cppcoad.series.fitting import fit_series, learn_pasts
from cppcoad.series.fleet.fleet import learn_roster
from cppcoad.series.fleet.roster import ENDED, Roster
from cppcoad.series.model import SeriesModel
from cppcoad.series.past import Pasts
from cppcoad.series.rules import unmatched
from data_checks.expectations import check_expectations
from data_checks.missingness import CheckReport, check_series, count_missing, one_context
from data_checks.reading.values.cells import listing
from tasks.ledger.entities.pasts import ROSTER, add_history_pasts, not_in_stream, without_past
from tasks.ledger.ledger import Writer
from tasks.ledger.records.models import Comparison, ModelRecord, TrainedModel
from tasks.models.history.reading import History, read_history
from tasks.models.protocol import INCOMPARABLE, HistoryNotes
from tasks.models.series.inputs import SeriesInputs
from tasks.models.series.tuning import tuned

_TWO_WEEKS, _HOUR = 14 * 86_400e6, 3_600e6


@dataclass(frozen=True)
class SeriesCandidate:
    model: SeriesModel
    pasts: Pasts
    roster: Roster | None
    history: History
    warnings: list[str]
    checks: CheckReport = field(default_factory=lambda: CheckReport(()))

    def check(self, settings: Settings) -> CheckReport:
        table = self.history.table
        return check_series(table.frame, self.model.features) + check_expectations(settings, "history", table)

    def backtest(self, settings: Settings) -> Backtest:
        planted, ((metrics, _),) = run_backtests(settings, self.history, [self.model])
        return {"rows": metrics["rows"], "planted_anomalies": planted, "methods": {}, "series": metrics}

    def dump(self) -> bytes:
        """The pasts go to the ledger and not into the model, so that loading it stays cheap."""
        frame = self.history.table.frame
        missing = count_missing(frame, self.model.features.kinds, one_context(len(frame)))
        notes: HistoryNotes = {"missing": missing, "anomaly_rates": {}, "distinct_rows": False}
        return dump_series(SeriesBundle(self.model, dict(notes)))

    def facts(self, settings: Settings) -> TrainedModel:
        return {
            "origin": "train",
            "scorer": "Series",
            "series": self.model.summary(self.pasts.count),
            "trust": {},
            "fills": {},
            "checks": self.checks.to_json(),
            "method": METHOD,
            "rule": RULE,
            "guarantee": GUARANTEE,
            "contexts": [],
            "warnings": list(self.warnings),
        }

    def enter(self, settings: Settings, writer: Writer, record: ModelRecord) -> list[Criterion]:
        """An entity that the stream has met keeps the past that it has, whichever model is champion."""
        scope, roster = self.model.scope, self.roster
        keys = not_in_stream(writer, scope, self.pasts.entities)
        rosters = [] if roster is None else [(key, roster.dump()) for key in not_in_stream(writer, scope, [ROSTER])]
        if rosters or roster is None:  # Otherwise the stream's own roster counts them, once they send.
            writer.state.entities += len(without_past(writer, self.model.scopes, keys))
        else:  # Or each retraining would store again what the stream has freed.
            keys = [key for key in keys if roster.members["state"][roster.places[key]] != ENDED]
        if keys:
            add_history_pasts(writer, scope, chain(self.pasts.dumps(keys), rosters), record["version"])
        return []


def series_model(settings: Settings, history: History) -> SeriesModel:
    inputs, table = SeriesInputs.of_settings(settings), history.table
    return fit_series(table.frame, table.microseconds, inputs.features, inputs.context_spec, inputs.spec)


def learn_history(settings: Settings, history: History) -> SeriesCandidate:
    model = series_model(settings, history)
    rows = model.prepare(history.table.frame, history.table.microseconds)
    pasts = learn_pasts(model, rows, history.is_anomaly, settings.series.max_entities)
    warnings, sizes, least = [], np.bincount(rows.tracks()), model.algorithm.warm_up
    if short := int((sizes < least).sum()):
        warnings.append(
            f"{short:,} of {len(sizes):,} series have fewer than {least} rows, and cannot alarm until they have."
        )
    dates = rows.times[is_date(rows.times)]
    if len(dates) and _HOUR < np.ptp(dates) < _TWO_WEEKS - (model.step or 0) * 1e6:
        warnings.append(
            "The history covers less than two weeks. Until a series has seen a whole day and a whole week, its "
            "first night or weekend may open an incident."
        )
    warnings += unmatched(model.spec.metrics, model.series_names(rows.metrics.names))
    found = with_counters(model, rows) if model.spec.algorithm > 1 else {}
    if counters := [name for name, rule in found.items() if rule != model.spec.metrics.get(name)]:
        warnings.append(
            f"These look like counters, whose totals will raise false incidents: {listing(counters)}. Give each "
            "`counter: true` (or false) under series.metrics, and train again."
        )
    return SeriesCandidate(with_peers(model, pasts), pasts, learn_roster(model, rows), history, warnings)


def run_backtests(settings: Settings, history: History, models: list[SeriesModel]) -> tuple[bool, list[SeriesRun]]:
    """Whether anomalies had to be made up, and how each model does on the same rows."""
    backtest = SeriesBacktest.of(history.table.frame, history.table.microseconds, history.is_anomaly, *models)
    limit, seed = settings.series.max_entities, settings.seed
    runs = [backtest.run(each, SeriesInputs.of_model(each).incident_gap(settings), limit, seed) for each in models]
    return backtest.planted, runs


def compare_models(settings: Settings, models: list[SeriesModel]) -> Comparison:
    if len({model.series_columns for model in models}) > 1:
        return INCOMPARABLE
    features = {name: kind for model in models for name, kind in model.features.kinds.items()}
    history = read_history(settings, replace(SeriesInputs.of_model(models[0]), features=features))
    planted, (new, *rival) = run_backtests(settings, history, [tuned(model, settings) for model in models])
    return {
        "criteria": no_worse_on_series(new, rival[0], settings.promotion.power_margin) if rival else [],
        "rows": new[0]["rows"],
        "planted_anomalies": planted,
        "challenger": new[0],
        "champion": rival[0][0] if rival else None,
    }
