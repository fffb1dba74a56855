"""Training a model of a table: the steps between the library and the stores, and the candidate that they make."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.autocorrelation import autocorrelated_columns
from cppcoad.errors import InputError
from cppcoad.evaluation.backtest import LEAST_ROWS, BacktestRows, forecast_backtest
from cppcoad.evaluation.figures import Backtest, Criterion
from cppcoad.evaluation.gate import soundness
from cppcoad.model.bundle import Bundle, dump_bundle
from cppcoad.model.model import Model
from cppcoad.model.split import Split, split_history
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import Role, assign_roles, content_hashes
from cppcoad.stream.summary import summarise_contexts
from data_checks.expectations import check_expectations
from data_checks.missingness import CheckReport, check_rows, count_missing
from tasks.base.inputs import Inputs
from tasks.ledger.ledger import Ledger, Writer, who
from tasks.ledger.pool import add_to_pool, already_pooled, as_pool_rows
from tasks.ledger.records.models import ModelRecord, TrainedModel
from tasks.models.history.reading import History
from tasks.models.protocol import HistoryNotes
from tasks.models.tables.cleaning import anomaly_rate, ruled_out, without_pool_suspects, without_scorer_suspects
from tasks.models.tables.version import guarantee_of, pool_status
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


def roles_of(
    settings: Settings, ledger: Ledger, history: History, inputs: Inputs, role: Role | None = None
) -> np.ndarray:
    """By hash, or all in one role. Either way a nominal row that is in the pool stays a calibration row."""
    if review := history.review:
        # The paper's split keeps labelled anomalies aside too, but those that verdicts find are too few for that.
        found = history.is_anomaly & ~np.pad(review.files.is_anomaly, (0, len(review.roles) - len(review.files.keys)))
        return np.where(found if settings.model.split == "paper" else history.is_anomaly, Role.SCORE, review.roles)
    by_hash = history.keys, history.id_hashes, settings.seed, settings.model.split, history.is_anomaly
    roles = assign_roles(*by_hash) if role is None else role
    with ledger.reading() as view:
        return np.where(already_pooled(view, inputs.signature, history.keys), Role.CALIBRATION, roles)


def split_by_role(settings: Settings, ledger: Ledger, history: History) -> Split:
    inputs = Inputs.of_settings(settings)
    roles = roles_of(settings, ledger, history, inputs)
    frame, split = history.table.frame, settings.model.split
    rows = split_history(frame, inputs.features, inputs.context_spec, history.is_anomaly, roles, history.keys, split)
    return without_scorer_suspects(history, rows, settings.seed)


def with_clean_pool(candidate: TableCandidate) -> TableCandidate:
    """A calibration keeps what its champion has ruled out."""
    history, notes = candidate.history, candidate.notes.copy()
    split, cleaning = without_pool_suspects(history, candidate.split, candidate.model)
    earlier = np.isin(split.keys, candidate.trimmed_keys) & ~split.is_anomaly
    split = replace(split, roles=np.where(earlier, Role.SET_ASIDE, split.roles))
    if cleaning:
        notes["cleaning"] = cleaning
    trimmed = np.union1d(candidate.trimmed_keys, split.keys[ruled_out(history, split)])
    return replace(candidate, split=split, notes=notes, trimmed_keys=trimmed)


def split_for_calibration(settings: Settings, ledger: Ledger, history: History, model: Model, whole: bool) -> Split:
    """The rows as a fitted model reads them. With `whole`, all are holdout rows."""
    roles = roles_of(settings, ledger, history, Inputs.of_model(model), Role.HOLDOUT if whole else None)
    if not ((roles == Role.HOLDOUT) & ~history.is_anomaly).any():
        raise InputError("No row is fit for a holdout: each is an anomaly or a calibration row. Give other rows.")
    frame = history.table.frame
    rows, contexts = model.features.prepare(frame), model.contexts(frame)
    return Split(model.context_spec, rows, contexts, history.is_anomaly, roles, history.keys)


def check_history(settings: Settings, history: History, split: Split) -> CheckReport:
    """Decided rows were checked with their batches."""
    table, features = history.of_files.table, split.rows.features
    frame, contexts = table.frame, split.contexts.row_names()[: len(table)]
    ours = check_rows(frame, features.impute(frame), features.kinds, contexts, labels=table.labels)
    return ours + check_expectations(settings, "history", table)


def check_holdout(settings: Settings, candidate: TableCandidate, held: np.ndarray) -> CheckReport:
    """A calibration's rows get the user's expectations too; a training's have been through them."""
    table, features = candidate.history.table, candidate.model.features
    frame, contexts = table.frame.iloc[held], candidate.split.contexts.take(held).row_names()
    ours = check_rows(frame, features.impute(frame), features.kinds, contexts, reference=candidate.notes["missing"])
    files = candidate.history.of_files.table
    return ours + check_expectations(settings, "history", files) if candidate.origin == "calibrate" else ours


def require_passed(settings: Settings, checks: CheckReport) -> None:
    if blocking := checks.blocking(settings.missing.mcar == "enforce"):
        cure = (
            "If values go missing in the same way in calibration rows and stream, the guarantee still holds: "
            "set missing.mcar to warn."
            if all(check.severity is None for check in blocking)
            else "Mend the rows, or set the expectation's severity to warning."
        )
        raise InputError(f"{' '.join(check.detail for check in blocking)} No model was registered. {cure}")


def notes_on(history: History, split: Split, inputs: Inputs) -> HistoryNotes:
    frame, calibration = history.table.frame, split.nominal(Role.CALIBRATION)
    hashes = content_hashes(frame, inputs.kinds, None)
    of_files = np.arange(len(history.of_files.table))
    groups = split.contexts.take(of_files).groups() | {POOLED: of_files}
    return {
        "missing": count_missing(frame.iloc[calibration], inputs.features, split.contexts.row_names()[calibration]),
        "anomaly_rates": {key: float(history.is_anomaly[rows].mean()) for key, rows in groups.items()},
        "distinct_rows": len(pd.unique(hashes)) >= 0.99 * len(hashes),
    }


def history_warnings(settings: Settings, history: History, split: Split) -> list[str]:
    warnings, reviewed, history = [], history.review and history.review.seen["on_history"], history.of_files
    if history.unlabelled:
        warnings.append(f"{history.unlabelled:,} rows have no label, and were left out.")
    if history.table.labels is None and not reviewed:
        cure = "Remove or label those that you know of."
        cure = "`cppcoad review next` finds them, with about 200 verdicts." if settings.learns else cure
        warnings.append(
            "The history has no labels, so all its rows count as nominal. Anomalies left in it hide their own "
            f"kind: rows like them will seldom alarm. {cure}"
        )
    if history.table.times is not None:
        nominal = ~history.is_anomaly
        numbers = history.table.frame.loc[nominal, split.rows.features.numeric]
        if found := autocorrelated_columns(numbers, split.contexts.codes[: len(nominal)][nominal]):
            listed = ", ".join(f"{name} ({value:.2f})" for name, value in list(found.items())[:8])
            warnings.append(
                f"In time order, rows are autocorrelated in {listed}. The proof assumes independent rows, so it "
                "does not cover these. If they are series, set series.enabled to true."
            )
    return warnings
