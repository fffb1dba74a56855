"""A fitted model of a table: its backtest, its record, and the calibration rows that it brings."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from configs.settings import Settings
from cppcoad.evaluation.backtest import LEAST_ROWS, BacktestRows
from cppcoad.evaluation.figures import Backtest, Criterion
from cppcoad.evaluation.forecast import forecast_backtest
from cppcoad.evaluation.gate import soundness
from cppcoad.model.bundle import Bundle, dump_bundle
from cppcoad.model.model import Model
from cppcoad.model.split import Split
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import Role
from cppcoad.stream.summary import summarise_contexts
from data_checks.missingness.report import CheckReport
from tasks.base.inputs import Inputs
from tasks.ledger.ledger import Writer, who
from tasks.ledger.pool import add_to_pool, already_pooled, as_pool_rows
from tasks.ledger.records.models import ModelRecord, TrainedModel
from tasks.models.history.reading import History
from tasks.models.protocol import HistoryNotes
from tasks.models.tables.cleaning import anomaly_rate
from tasks.models.tables.pool_status import pool_status
from tasks.models.tables.version import guarantee_of
from tasks.sources.registry import fills_on_demand


@dataclass(frozen=True)
class TableCandidate:
    """A model on its way to the registry, with all that its record will say."""

    model: Model
    notes: HistoryNotes
    origin: Literal["train", "calibrate"]
    history: History
    split: Split
    checks: CheckReport
    warnings: list[str]
    trimmed_keys: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    def backtest(self, settings: Settings) -> Backtest:
        model, history, calibrates = self.model, self.history, self.split.roles == Role.CALIBRATION
        if calibrates.sum() < LEAST_ROWS:
            return {"rows": int(calibrates.sum()), "planted_anomalies": False, "methods": {}}
        unseen = np.flatnonzero(calibrates | np.isin(history.keys, model.cross_scores.keys))
        frame, rate = history.table.frame.iloc[unseen], anomaly_rate(history, self.split.roles == Role.SET_ASIDE)
        diluted, pool = rate if len(model.cross_scores.keys) else None, int((calibrates & ~history.is_anomaly).sum())
        rows = BacktestRows.of(frame, history.is_anomaly[unseen], model.features.kinds, settings.seed, diluted)
        return forecast_backtest(model, settings.policy(), rows, history.keys[unseen], rate, pool, history.table.times)

    def dump(self) -> bytes:
        arrays = {"trimmed_keys": self.trimmed_keys} if len(self.trimmed_keys) else {}
        return dump_bundle(Bundle(self.model, dict(self.notes), arrays))

    def facts(self, settings: Settings) -> TrainedModel:
        scorer, cleaning = self.model.scorer(POOLED), self.notes.get("cleaning")
        facts: TrainedModel = {
            "origin": self.origin,
            "scorer": type(getattr(scorer, "estimator", scorer)).__name__,
            "trust": {key: each.trust.gamma for key, each in self.model.context_models.items()},
            "fills": self.model.features.fill_values(),
            "checks": self.checks.to_json(),
            "method": settings.policy().method,
            "rule": settings.detection.rule,
            "guarantee": guarantee_of(settings.policy(), cleaning),
            "contexts": [],
            "warnings": list(self.warnings),
        }
        if review := self.history.review:
            facts["verdicts"] = review.seen
        return facts | {"cleaning": cleaning} if cleaning else facts

    def enter(self, settings: Settings, writer: Writer, record: ModelRecord) -> list[Criterion]:
        if passed_over := _passed_over(writer, self):
            record["passed_over"] = passed_over
        record["warnings"] += _fill_pool(settings, writer, self, record["version"])
        usable = {key: pool["calibration_rows"] for key, pool in pool_status(settings, writer, record).items()}
        record["contexts"] = summarise_contexts(self.model, settings.policy(), usable, fills_on_demand(settings))
        return soundness(settings.policy(), record["trial"]["methods"].get(record["method"]))


def _passed_over(writer: Writer, candidate: TableCandidate) -> dict[str, int]:
    rows = np.flatnonzero(np.isin(candidate.split.keys, candidate.trimmed_keys))
    rows = rows[already_pooled(writer, Inputs.of_model(candidate.model).signature, candidate.split.keys[rows])]
    counts = {key: len(own) for key, own in candidate.split.contexts.take(rows).groups().items()}
    return counts | {POOLED: len(rows)} if len(rows) else {}


def _fill_pool(settings: Settings, writer: Writer, candidate: TableCandidate, number: int) -> list[str]:
    inputs, history, state = Inputs.of_model(candidate.model), candidate.history, writer.state
    spent_elsewhere = any(cursors for signature, cursors in state.pool_cursors.items() if signature != inputs.signature)
    if settings.calibration.mode == "fresh" and spent_elsewhere:
        return [
            "This stream has used calibration rows under other features or contexts, so the history's rows may "
            "not be fresh, and none was added to the pool. Add new ones with `cppcoad add-nominal`."
        ]
    rows = np.flatnonzero((candidate.split.roles == Role.CALIBRATION) & ~history.is_anomaly)
    rows = rows[~already_pooled(writer, inputs.signature, history.keys[rows])]
    if len(rows):
        added = as_pool_rows(history.table.frame.iloc[rows], history.keys[rows], inputs, state.pool_size)
        add_to_pool(writer, added, {"origin": f"the history of model version {number}", "who": who()})
    return []
