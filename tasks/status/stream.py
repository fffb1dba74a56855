"""The state of a stream, and what in it needs attention. Its cost does not grow with the ledger."""

from dataclasses import asdict
from typing import Any

import numpy as np

from configs.settings import Settings
from cppcoad.drift import is_drifting
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.metrics import Rates, alarm_counts, plain_rates
from tasks.calibration.pool_status import pool_status
from tasks.detection.epochs import changed_terms
from tasks.detection.holding import in_quarantine, original_name, waiting_files
from tasks.ledger.ledger import View
from tasks.ledger.state import State
from tasks.publishing.publish import records_behind
from tasks.wording.phrases import DRIFT, count_of

_POOL_LUCK = 1.5
_FAR_RATE = 1 / 5000


def stream_status(settings: Settings, view: View) -> dict[str, Any]:
    state, policy = view.state, settings.policy()
    champion, batch = view.find("model", state.champion), view.newest("batch")
    moves = sorted(view.latest("move", count=5) + view.latest("refusal", count=5), key=lambda record: -record.seq)
    status = {
        "stream": view.name,
        "method": policy.method,
        "rule": policy.rule,
        "target": policy.target,
        "calibration_mode": policy.mode,
        "guarantee": policy.guarantee,
        "alpha": policy.alpha,
        "champion": state.champion,
        "challenger": state.challenger,
        "steps": state.step,
        "batches": state.batches,
        "epoch": len(state.epochs),
        "last_batch": batch
        and {"at": batch.at, **_pick(batch.body, "name rows alarms failed_checks without_guarantee")},
        "metrics": current_metrics(state),
        "contexts": _contexts(settings, view, champion.body) if champion else [],
        "waiting": _waiting(settings, view),
        "quarantined": in_quarantine(settings, view),
        "versions": [
            {"at": record.at, **_pick(record.body, "version origin rows scorer")}
            for record in view.latest("model", count=10)
        ],
        "moves": [{"at": record.at, **_pick(record.body, "action from to who why")} for record in moves[:5]],
        "records_behind": records_behind(view),
        "ledger_head": f"{view.head.seq}:{view.head.hash}",
    }
    attention = _attention(settings, view, status)
    return {"healthy": not attention, "attention": attention, **status}


def current_metrics(state: State) -> dict[str, Any]:
    """`sfdr`, `power` and `false_share` are None unless labels settle them; with no label, so are their bounds."""
    plain = plain_rates(np.array(state.totals), state.step)
    eta = state.epochs[-1]["terms"]["eta"] if state.epochs else 1.0
    rates: dict[str, Any] = {name: float(value) for name, value in asdict(Rates.of(np.array(state.sums), eta)).items()}
    for name in ("sfdr", "power"):
        low, high = f"{name}_low", f"{name}_high"
        rates[name] = rates[low] if rates[high] - rates[low] < 1e-6 else None
        if not plain["labelled_share"]:
            rates |= dict.fromkeys([name, low, high])
    return {**alarm_counts(state.totals), **rates, **plain}


def _pick(body: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: body[name] for name in names.split()}


def _waiting(settings: Settings, view: View) -> list[str]:
    """A batch from a source waits where it is, so only its record tells of it."""
    names = list(map(original_name, waiting_files(settings)))
    record, batch = view.newest("waiting"), view.newest("batch")
    return names or ([record.body["name"]] if record and record.seq > (batch.seq if batch else 0) else [])


def _contexts(settings: Settings, view: View, model: dict[str, Any]) -> list[dict[str, Any]]:
    state, policy, contexts = view.state, settings.policy(), []
    for key, pool in pool_status(view, settings, model).items():
        trust = model["trust"].get(key, model["trust"][POOLED])
        counted = state.contexts.values() if key == POOLED else [state.contexts.get(key, {})]
        lacking = policy.rows_for_sure_alarm(trust) - min(pool["calibration_rows"], policy.calibration_size)
        judged = policy.method_spec.uses_pool and policy.mode == "reuse" and not settings.sources.nominal.callable
        contexts.append(
            {
                **pool,
                **{name: sum(counts.get(name, 0) for counts in counted) for name in ("rows", "alarms", "queries")},
                "twin_trust": trust,
                "rows_lacking": max(0, lacking) if judged else 0,
                "drift": [kind for kind, monitor in state.drift.get(key, {}).items() if is_drifting(monitor)],
            }
        )
    return contexts


def _attention(settings: Settings, view: View, status: dict[str, Any]) -> list[str]:
    notes = []
    if status["champion"] is None:
        notes.append(f"There is no champion. Run `cppcoad {'promote' if status['challenger'] else 'train'}`.")
    if status["guarantee"] == "none":
        notes.append(f"The method {status['method']} has no guarantee on the false discovery rate.")
    if changes := changed_terms(view.state, settings):
        notes.append(f"The settings change {', '.join(changes)}. Detection stops until `cppcoad epoch` records that.")
    if status["waiting"]:
        why = record.body["reason"] if (record := view.newest("waiting")) else "Run `cppcoad detect`."
        notes.append(f"{count_of(len(status['waiting']), 'batch')} waiting. {why}")
    notes += [
        f"{held['name']} is quarantined: {held['reason']} Then run `cppcoad resend`."
        for held in status["quarantined"][:5]
    ]
    notes += _context_notes(status["contexts"])
    if status["guarantee"] != "none" and (batch := status["last_batch"]) and batch["without_guarantee"]:
        notes.append(
            f"In {batch['name']}, {count_of(batch['without_guarantee'], 'row')} had a context with no calibration "
            "rows, and so no guarantee. Add some with `cppcoad add-nominal`."
        )
    if _too_many_false_alarms(view.state):
        notes.append(
            f"Labels show more false alarms than a target of {status['alpha']} allows. Look for drift, and retrain."
        )
    for follower, name in {"alerts": "The webhook", "mlflow": "MLflow"}.items():
        if (behind := status["records_behind"][follower]) and (follower == "mlflow" or settings.alerts.webhook):
            notes.append(f"{name} is {count_of(behind, 'record')} behind the ledger. The next `detect` tries again.")
    return notes


def _context_notes(contexts: list[dict[str, Any]]) -> list[str]:
    def named(chosen: list[dict[str, Any]]) -> str:
        more = f" and {len(chosen) - 5} more" if len(chosen) > 5 else ""
        return ", ".join(f"'{context['context']}'" for context in chosen[:5]) + more

    cures = {
        "pool": "Add recent rows with `cppcoad add-nominal`, or retrain.",
        "twin": "Run `cppcoad calibrate FILE` on recent nominal rows.",
    }
    notes = [
        f"Drift in {named(drifting)}: {meaning}. {cures[kind]}"
        for kind, meaning in DRIFT.items()
        if (drifting := [context for context in contexts if kind in context["drift"]])
    ]
    if low := [context for context in contexts if context["low"]]:
        notes.append(f"The pool of {named(low)} is low. Add verified-nominal rows with `cppcoad add-nominal`.")
    if short := [context for context in contexts if context["rows_lacking"]]:
        notes.append(
            f"Even an extreme row may not alarm in {named(short)}, for lack of calibration rows. "
            "Add verified-nominal rows with `cppcoad add-nominal`."
        )
    return notes


def _too_many_false_alarms(state: State) -> bool:
    """sFDR is bounded on average, and single steps rightly exceed it. So this judges the whole stream.

    Thresholds sum to at most α·(alarms + η·(1 + (1 − δ)·steps)), which bounds the expected false alarms.
    Under `bh` the false share itself is the target, give or take the luck of one pool.
    """
    if not state.epochs:
        return False
    terms = [epoch["terms"] for epoch in state.epochs]
    quiet = max(term["eta"] * (len(terms) + (1 - term["delta"]) * state.step) for term in terms)
    allowed = max(term["alpha"] for term in terms) * (sum(state.totals[:3]) + quiet)
    if all(term["rule"] == "bh" for term in terms):
        allowed = _POOL_LUCK * max(term["alpha"] for term in terms) * sum(state.totals[:3]) + 1 + state.step * _FAR_RATE
    return bool(state.totals[1] > allowed + 3 * allowed**0.5)
