"""The promotion gate: is the challenger sound, and no worse than the champion beyond noise?"""

from typing import Any

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.roles import row_keys
from tasks.layout import Inputs
from tasks.ledger.ledger import Ledger
from tasks.models.history import read_history
from tasks.models.store import Version, load_version, version_record
from tasks.models.trial import LEAST_ROWS, TrialRows, averages, trial

_STANDARD_ERRORS = 2.26
"""Student's 97.5% point for ten folds."""


def judge(settings: Settings, ledger: Ledger, number: int) -> dict[str, Any]:
    """The evidence on a version: each criterion, whether it is met, and the trial's figures."""
    with ledger.reading() as view:
        checks, champion = version_record(view, number)["checks"], view.state.champion
        versions = [load_version(settings, view, n) for n in (number, champion) if n is not None]
    rows = _rows_new_to_all(settings, versions)
    challenger, *rival = (trial(version.model, settings.policy(), rows) for version in versions)
    criteria = soundness(settings, checks, averages(challenger))
    if rival:
        margins = settings.promotion
        criteria.append(_no_worse("power", challenger, rival[0], 1, margins.power_margin))
        criteria.append(_no_worse("query_rate", challenger, rival[0], -1, margins.query_margin))
    return {
        "passed": all(criterion["met"] for criterion in criteria),
        "criteria": criteria,
        "against": champion,
        "rows": len(rows.frame),
        "planted_anomalies": rows.planted,
        "challenger": averages(challenger),
        "champion": averages(rival[0]) if rival else None,
    }


def soundness(
    settings: Settings, checks: list[dict[str, Any]], figures: dict[str, float] | None
) -> list[dict[str, Any]]:
    enforced = settings.missing.mcar == "enforce"
    failed = [check["detail"] for check in checks if not check["passed"]]
    detail = "none failed" if not failed else " ".join(failed) if enforced else "only warnings, as missing.mcar allows"
    criteria = [{"name": "data checks", "met": not (failed and enforced), "detail": detail}]
    if figures is None:
        criteria.append(
            {"name": "sFDR", "met": False, "detail": "too few rows to try it on; `promote --force` overrules"}
        )
    elif settings.policy().parts.controls_fdr:
        sfdr, error, target = figures["sfdr"], figures["sfdr_se"], settings.detection.alpha
        met = sfdr - _STANDARD_ERRORS * error <= target
        criteria.append({"name": "sFDR", "met": met, "detail": f"{sfdr:.3f} ± {error:.3f}, for a target of {target}"})
    return criteria


def _no_worse(
    name: str, challenger: pd.DataFrame, champion: pd.DataFrame, better: int, margin: float
) -> dict[str, Any]:
    """Both decided the same folds, so the folds' differences measure the noise."""
    change = challenger[name] - champion[name]
    allowed = margin + _STANDARD_ERRORS * float(change.sem())
    detail = f"{challenger[name].mean():.3f} against {champion[name].mean():.3f}; up to {allowed:.3f} worse is noise"
    return {"name": name.replace("_", " "), "met": bool(better * change.mean() >= -allowed), "detail": detail}


def _rows_new_to_all(settings: Settings, versions: list[Version]) -> TrialRows:
    kinds = {name: kind for version in versions for name, kind in version.inputs.kinds.items()}
    if any(kinds[name] != kind for version in versions for name, kind in version.inputs.kinds.items()):
        raise InputError("The two models read a column as different kinds, so they cannot be compared. Use --force.")
    history = read_history(settings, Inputs(kinds, versions[0].model.rule))
    table, new = history.table, np.ones(len(history.table), dtype=bool)
    for version in versions:
        new &= ~version.learnt_from(row_keys(table.frame, version.inputs.kinds, table.ids))
    if new.sum() < LEAST_ROWS:
        raise InputError(
            f"Only {new.sum()} rows of the history are new to the models, too few to judge by. "
            "Add rows to data.history, or use `cppcoad promote --force --reason TEXT`."
        )
    features = {name: kind for version in versions for name, kind in version.inputs.features.items()}
    return TrialRows.of(table.frame[new], history.is_anomaly[new], features, settings.seed)
