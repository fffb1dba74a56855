"""The steps of training and calibration that lie between the library and the stores."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.autocorrelation import autocorrelated_columns
from cppcoad.errors import InputError
from cppcoad.model.model import Model
from cppcoad.model.split import Split, split_history
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import Role, assign_roles, content_hashes
from data_checks.expectations import check_expectations
from data_checks.missingness import CheckReport, check_rows, count_missing
from tasks.ledger.ledger import Ledger
from tasks.ledger.pool import already_pooled
from tasks.registry.versions import HistoryNotes
from tasks.training.history import History
from tasks.workspace.inputs import Inputs


@dataclass(frozen=True)
class CandidateModel:
    """A model on its way to the registry, with all that its record will say."""

    model: Model
    notes: HistoryNotes
    origin: Literal["train", "calibrate"]
    history: History
    split: Split
    checks: CheckReport
    warnings: list[str]


def roles_of(
    settings: Settings, ledger: Ledger, history: History, inputs: Inputs, role: Role | None = None
) -> np.ndarray:
    """By hash, or all in one role. Either way a row that is in the pool stays a calibration row."""
    by_hash = history.keys, history.id_hashes, settings.seed, settings.model.split, history.is_anomaly
    roles = assign_roles(*by_hash) if role is None else role
    with ledger.reading() as view:
        return np.where(already_pooled(view, inputs.signature, history.keys), Role.CALIBRATION, roles)


def split_by_role(settings: Settings, ledger: Ledger, history: History) -> Split:
    inputs = Inputs.of_settings(settings)
    roles = roles_of(settings, ledger, history, inputs)
    frame, split = history.table.frame, settings.model.split
    return split_history(frame, inputs.features, inputs.context_spec, history.is_anomaly, roles, history.keys, split)


def split_for_calibration(settings: Settings, ledger: Ledger, history: History, model: Model, whole: bool) -> Split:
    """The rows as a fitted model reads them. With `whole`, all are holdout rows."""
    roles = roles_of(settings, ledger, history, Inputs.of_model(model), Role.HOLDOUT if whole else None)
    if not ((roles == Role.HOLDOUT) & ~history.is_anomaly).any():
        raise InputError("No row is fit for a holdout: each is an anomaly or a calibration row. Give other rows.")
    frame = history.table.frame
    rows, contexts = model.features.prepare(frame), model.contexts(frame)
    return Split(model.context_spec, rows, contexts, history.is_anomaly, roles, history.keys)


def check_history(settings: Settings, history: History, split: Split) -> CheckReport:
    table, features = history.table, split.rows.features
    frame, contexts = table.frame, split.contexts.row_names()
    ours = check_rows(frame, features.impute(frame), features.kinds, contexts, labels=table.labels)
    return ours + check_expectations(settings, "history", table)


def check_holdout(settings: Settings, candidate: CandidateModel, held: np.ndarray) -> CheckReport:
    """A calibration's rows get the user's expectations too; a training's have been through them."""
    table, features = candidate.history.table, candidate.model.features
    frame, contexts = table.frame.iloc[held], candidate.split.contexts.take(held).row_names()
    ours = check_rows(frame, features.impute(frame), features.kinds, contexts, reference=candidate.notes["missing"])
    return ours + check_expectations(settings, "history", table) if candidate.origin == "calibrate" else ours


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
    groups = split.contexts.groups() | {POOLED: np.arange(len(frame))}
    return {
        "missing": count_missing(frame.iloc[calibration], inputs.features, split.contexts.row_names()[calibration]),
        "anomaly_rates": {key: float(history.is_anomaly[rows].mean()) for key, rows in groups.items()},
        "distinct_rows": len(pd.unique(hashes)) >= 0.99 * len(hashes),
    }


def history_warnings(history: History, split: Split) -> list[str]:
    warnings = []
    if history.unlabelled:
        warnings.append(f"{history.unlabelled:,} rows have no label, and were left out.")
    if history.table.labels is None:
        warnings.append(
            "The history has no labels, so all its rows count as nominal. Anomalies left in it hide their own "
            "kind: rows like them will seldom alarm. Remove or label those that you know of."
        )
    if history.table.times is not None:
        nominal = ~history.is_anomaly
        numbers = history.table.frame.loc[nominal, split.rows.features.numeric]
        if found := autocorrelated_columns(numbers, split.contexts.codes[nominal]):
            listed = ", ".join(f"{name} ({value:.2f})" for name, value in list(found.items())[:8])
            warnings.append(
                f"In time order, rows are autocorrelated in {listed}. The proof assumes independent rows, so it "
                "does not cover these. If they are series, set series.enabled to true."
            )
    return warnings
