"""The steps of training and calibration that lie between the library and the stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.autocorrelation import autocorrelated_columns
from cppcoad.errors import InputError
from cppcoad.model.model import Model
from cppcoad.model.split import Split, split_history
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.features import Features
from cppcoad.rows.roles import Role, assign_roles, content_hashes
from data_checks.missingness import CheckReport, MissingCounts, check_rows, count_missing
from tasks.ledger.ledger import Ledger
from tasks.ledger.pool import already_pooled
from tasks.training.history import History
from tasks.workspace.inputs import Inputs

_RECENT_HOLDOUT = 5000


@dataclass(frozen=True)
class CandidateModel:
    """A model on its way to the registry, with all that its record will say."""

    model: Model
    notes: dict[str, Any]
    origin: str
    history: History
    roles: np.ndarray
    checks: CheckReport
    warnings: list[str]


def roles_of(
    settings: Settings, ledger: Ledger, history: History, inputs: Inputs, role: Role | None = None
) -> np.ndarray:
    """By hash, or all in one role. Either way a row that is in the pool stays a calibration row."""
    by_hash = history.keys, history.table.ids, settings.seed, settings.model.split, history.is_anomaly
    roles = assign_roles(*by_hash) if role is None else role
    with ledger.reading() as view:
        return np.where(already_pooled(view, inputs.signature, history.keys), Role.CALIBRATION, roles)


def split_by_role(settings: Settings, ledger: Ledger, history: History) -> Split:
    inputs = Inputs.of_settings(settings)
    roles = roles_of(settings, ledger, history, inputs)
    frame, split = history.table.frame, settings.model.split
    return split_history(frame, inputs.features, inputs.context_spec, history.is_anomaly, roles, history.keys, split)


def check(
    features: Features,
    frame: pd.DataFrame,
    contexts: np.ndarray,
    labels: np.ndarray | None,
    reference: MissingCounts | None = None,
) -> CheckReport:
    return check_rows(frame, features.impute(frame), features.kinds, contexts, labels=labels, reference=reference)


def require_passed(settings: Settings, checks: CheckReport) -> None:
    if blocking := checks.blocking(settings.missing.mcar == "enforce"):
        raise InputError(
            " ".join(check.detail for check in blocking) + " No model was registered. If values go missing in "
            "the same way in calibration rows and stream, the guarantee still holds: set missing.mcar to warn."
        )


def notes_on(history: History, split: Split, inputs: Inputs) -> dict[str, Any]:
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
                "does not cover these. Use differences, residuals or rows further apart."
            )
    return warnings


def recent_holdout(model: Model, history: History, roles: np.ndarray) -> np.ndarray:
    """The positions of each context's newest nominal holdout rows."""
    held = np.flatnonzero((roles == Role.HOLDOUT) & ~history.is_anomaly)
    groups = model.context_spec.assign(history.table.frame.iloc[held]).groups()
    return np.sort(np.concatenate([held[:0], *(held[rows[-_RECENT_HOLDOUT:]] for rows in groups.values())]))
