"""The steps of training and calibration that lie between the library and the stores."""

from dataclasses import replace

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
from tasks.base.inputs import Inputs
from tasks.ledger.ledger import Ledger
from tasks.ledger.pool import already_pooled
from tasks.models.history.reading import History
from tasks.models.protocol import HistoryNotes
from tasks.models.tables.candidate import TableCandidate
from tasks.models.tables.cleaning import ruled_out, without_pool_suspects, without_scorer_suspects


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
