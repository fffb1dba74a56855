"""The promotion gate: is the challenger sound, and no worse than the champion beyond noise?"""

import numpy as np
import pandas as pd

from configs.settings import Settings
from data_checks.missingness import CheckResult, check_blocks
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import BacktestMetrics, Criterion, GateEvidence
from tasks.models.loading import load_version
from tasks.models.tables.backtest import BacktestRows, Folds, averages, decide_rows, fold_figures
from tasks.models.tables.gate_rows import Selection, gate_rows
from tasks.models.versions import model_record

_STANDARD_ERRORS = 2.26
"""Student's 97.5% point for ten folds."""
_CHANCE_ALARMS = 5
_KEPT_SHARE = 0.5
"""Two equally good models differ on borderline rows, so this only catches one that has lost a kind of anomaly."""


def evaluate_challenger(settings: Settings, ledger: Ledger, number: int) -> GateEvidence:
    """The evidence on a version: each criterion, whether it is met, and the backtest's figures."""
    with ledger.reading() as view:
        checks, champion = model_record(view, number)["checks"], view.state.champion
        versions = [load_version(settings, view, n) for n in (number, champion) if n is not None]
        chosen = None if any(version.inputs.series for version in versions) else gate_rows(settings, view, versions)
    if chosen is None:
        from tasks.models.series.gate import compare_series  # Only series need the compiler.

        return compare_series(settings, versions, checks_allow(settings, checks))
    rows, policy = chosen.rows, settings.policy()
    decided = [
        decide_rows(each.table_model, policy, rows, chosen.keys[each.number], chosen.also_pooled.get(each.number))
        for each in versions
    ]
    challenger, *rival = (fold_figures(policy, rows, folds) for folds in decided)
    criteria = soundness(settings, checks, averages(challenger))
    if rival and chosen.selection and not rows.planted:
        criteria += _allowing_for_selection(settings, rows, chosen.selection, *decided)
    elif rival:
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


def _allowing_for_selection(
    settings: Settings, rows: BacktestRows, selection: Selection, challenger: Folds, champion: Folds
) -> list[Criterion]:
    """The champion catches the anomalies that were reviewed as its alarms, so unweighted it would always win."""
    anomalies, margins = np.flatnonzero(rows.is_anomaly), settings.promotion
    new, old = (_alarms(folds, len(rows.frame))[anomalies] for folds in (challenger, champion))
    weights, alarmed = selection.weights[rows.origins[anomalies]], selection.alarmed[rows.origins[anomalies]]
    criteria: list[Criterion] = []
    if (total := weights.sum()) >= 1:
        # Only anomalies on which the two differ are evidence. One more stands for those that no verdict has found.
        allowed = margins.power_margin + _STANDARD_ERRORS * np.sqrt(weights[new != old].sum() + 1) / total
        recalls = weights[new].sum() / total, weights[old].sum() / total
        detail = (
            f"recall {recalls[0]:.3f} against {recalls[1]:.3f}, as if alarms and quiet rows had been reviewed equally "
            f"often; up to {min(1, allowed):.3f} worse is noise"
        )
        criteria.append({"name": "power", "met": bool(recalls[0] - recalls[1] >= -allowed), "detail": detail})
    else:
        detail = "not judged, since verdicts on alarms cannot show what the champion misses. Spot checks can"
        criteria.append({"name": "power", "met": True, "detail": detail})
    if had := int((alarmed & old).sum()):
        kept = int((alarmed & old & new).sum())
        met = kept >= _KEPT_SHARE * had - _STANDARD_ERRORS * np.sqrt(had) / 2
        detail = f"it raises {kept:,} of {had:,} confirmed or open alarms of the champion, and should raise half"
        cure = "" if met else ". Give verdicts on open alarms, so that it learns their kind"
        criteria.append({"name": "alarms kept", "met": bool(met), "detail": detail + cure})
    # A model that finds more anomalies must ask about more rows, so only the nominal ones are compared.
    ours, theirs = (
        pd.DataFrame({"query_rate": [decided.queried[~rows.is_anomaly[stream]].mean() for stream, decided in folds]})
        for folds in (challenger, champion)
    )
    return [*criteria, _no_worse("query_rate", ours, theirs, -1, margins.query_margin)]


def _alarms(folds: Folds, count: int) -> np.ndarray:
    alarm = np.zeros(count, dtype=bool)
    for stream, decided in folds:
        alarm[stream] = decided.alarm
    return alarm
