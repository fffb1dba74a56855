"""The promotion gate: is the challenger sound, and no worse than the champion beyond noise?"""

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.roles import row_keys
from data_checks.missingness import CheckResult, check_blocks
from tasks.ledger.ledger import Ledger
from tasks.ledger.model_records import BacktestMetrics, Criterion, GateEvidence
from tasks.registry.versions import Version, load_version, model_record
from tasks.training.backtest import LEAST_ROWS, BacktestRows, averages, backtest
from tasks.training.history import read_history
from tasks.workspace.inputs import Inputs

_STANDARD_ERRORS = 2.26
"""Student's 97.5% point for ten folds."""
_CHANCE_ALARMS = 5


def evaluate_challenger(settings: Settings, ledger: Ledger, number: int) -> GateEvidence:
    """The evidence on a version: each criterion, whether it is met, and the backtest's figures."""
    with ledger.reading() as view:
        checks, champion = model_record(view, number)["checks"], view.state.champion
        versions = [load_version(settings, view, n) for n in (number, champion) if n is not None]
    if any(version.inputs.series for version in versions):
        from tasks.training.series_gate import compare_series  # Only series need the compiler.

        return compare_series(settings, versions, checks_allow(settings, checks))
    rows, keys = _rows_new_to_all(settings, versions)
    challenger, *rival = (
        backtest(version.table_model, settings.policy(), rows, keys[version.number]) for version in versions
    )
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


def soundness(settings: Settings, checks: list[CheckResult], figures: BacktestMetrics | None) -> list[Criterion]:
    criteria, policy = [checks_allow(settings, checks)], settings.policy()
    if figures is None:
        detail = "too few rows to try it on; `promote --force` overrules"
        criteria.append({"name": policy.target, "met": False, "detail": detail})
    elif policy.method_spec.controls_fdr:
        rate, error = figures["sfdr"], figures["sfdr_se"]
        if policy.is_bh:
            rate, error = figures["false_share"], figures["false_share_se"]
        # A few alarms may all be false by chance, and the folds then show no spread.
        by_chance = _CHANCE_ALARMS / max(1, figures["alarms"]) if policy.is_bh else 0
        met = rate - _STANDARD_ERRORS * error - by_chance <= policy.alpha
        detail = f"{rate:.3f} ± {error:.3f}, for a target of {policy.alpha}"
        criteria.append({"name": policy.target, "met": met, "detail": detail})
    return criteria


def checks_allow(settings: Settings, checks: list[CheckResult]) -> Criterion:
    failed, enforced = [check for check in checks if not check["passed"]], settings.missing.mcar == "enforce"
    if blocking := [check["detail"] for check in failed if check_blocks(check, enforced)]:
        return {"name": "data checks", "met": False, "detail": " ".join(blocking)}
    why = ", as missing.mcar allows" if any("severity" not in check for check in failed) else ""
    return {"name": "data checks", "met": True, "detail": f"only warnings{why}" if failed else "none failed"}


def _no_worse(name: str, challenger: pd.DataFrame, champion: pd.DataFrame, better: int, margin: float) -> Criterion:
    """Both decided the same folds, so the folds' differences measure the noise."""
    change = challenger[name] - champion[name]
    allowed = margin + _STANDARD_ERRORS * float(change.sem())
    detail = f"{challenger[name].mean():.3f} against {champion[name].mean():.3f}; up to {allowed:.3f} worse is noise"
    return {"name": name.replace("_", " "), "met": bool(better * change.mean() >= -allowed), "detail": detail}


def _rows_new_to_all(settings: Settings, versions: list[Version]) -> tuple[BacktestRows, dict[int, np.ndarray]]:
    """The rows that each version has not learnt from, or has a refit's score for; and their keys by version."""
    kinds = {name: kind for version in versions for name, kind in version.inputs.kinds.items()}
    if any(kinds[name] != kind for version in versions for name, kind in version.inputs.kinds.items()):
        raise InputError("The two models read a column as different kinds, so they cannot be compared. Use --force.")
    history = read_history(settings, Inputs(kinds, versions[0].model.context_spec))
    table, new = history.table, np.ones(len(history.table), dtype=bool)
    keys = {version.number: row_keys(table.frame, version.inputs.kinds, history.id_hashes) for version in versions}
    unseen = new.copy()
    for version in versions:
        learnt = version.table_model.learnt_from(keys[version.number])
        unseen &= ~learnt
        new &= ~learnt | (np.isin(keys[version.number], version.table_model.cross_scores.keys) & history.is_anomaly)
    if unseen.sum() < LEAST_ROWS:
        raise InputError(
            f"Only {unseen.sum()} rows of the history are new to the models, too few to judge by. "
            "Add rows to data.history, or use `cppcoad promote --force --reason TEXT`."
        )
    features = {name: kind for version in versions for name, kind in version.inputs.features.items()}
    rate = float(history.is_anomaly.mean()) if (new != unseen).any() else None
    rows = BacktestRows.of(table.frame[new], history.is_anomaly[new], features, settings.seed, rate)
    return rows, {number: own[new] for number, own in keys.items()}
