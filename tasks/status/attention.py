"""What in a stream's status needs a person, and what to do about it."""

from configs.settings import Settings
from tasks.detection.epochs import changed_terms
from tasks.ledger.ledger import View
from tasks.ledger.record_kinds import WAITING
from tasks.ledger.state import State
from tasks.status.fields import ContextStatus, StreamFacts
from tasks.wording.phrases import DRIFT, count_of

_POOL_LUCK = 1.5
_FAR_RATE = 1 / 5000


def attention_notes(settings: Settings, view: View, status: StreamFacts) -> list[str]:
    notes = []
    if status["champion"] is None:
        notes.append(f"There is no champion. Run `cppcoad {'promote' if status['challenger'] else 'train'}`.")
    if status["guarantee"] == "none":
        notes.append(f"The method {status['method']} has no guarantee on the false discovery rate.")
    if changes := changed_terms(view.state, settings):
        notes.append(f"The settings change {', '.join(changes)}. Detection stops until `cppcoad epoch` records that.")
    if status["waiting"]:
        why = record.body["reason"] if (record := view.newest(WAITING)) else "Run `cppcoad detect`."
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


def _context_notes(contexts: list[ContextStatus]) -> list[str]:
    def named(chosen: list[ContextStatus]) -> str:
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
