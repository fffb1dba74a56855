"""What in a stream's status needs a person, and what to do about it."""

import shlex
import time

from configs.settings import Settings, interval_seconds
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import BATCH, EPOCH, LIFT, MODEL, PROMOTION, QUARANTINE, REFUSAL, WAITING
from tasks.ledger.records.state import MLFLOW, State
from tasks.ledger.wording.phrases import DRIFT, count_of, describe_hold
from tasks.ledger.wording.times import describe_moment
from tasks.models.kinds import kind_of
from tasks.operations.health.fields import ContextStatus, PipelineFacts, StreamFacts
from tasks.stream.detection.epochs import changed_terms
from tasks.stream.detection.holding import QuarantinedBatch

_LISTED = 5
_POOL_LUCK = 1.5
_FAR_RATE = 1 / 5000


def urgent_notes(settings: Settings, view: View, status: StreamFacts) -> list[str]:
    """Rows are not being decided, a run fails, alerts do not get through, or too many of them are false."""
    notes = pipeline_notes(settings, status)
    if status["champion"] is None:
        notes.append(f"There is no champion. Run `cppcoad {'promote' if status['challenger'] else 'train'}`.")
    if changes := changed_terms(view, settings):
        notes.append(f"The settings change {', '.join(changes)}. Detection stops until `cppcoad epoch` records that.")
    if status["waiting"]:
        why = record.body["reason"] if (record := view.newest(WAITING)) else "Run `cppcoad detect`."
        notes.append(f"{count_of(len(status['waiting']), 'batch')} waiting. {why}")
    held = status["quarantined"]
    notes += [_quarantine_note(each) for each in held[:_LISTED]]
    if len(held) > _LISTED:
        notes.append(f"And {len(held) - _LISTED:,} more in quarantine. `cppcoad status --json` gives every reason.")
    return notes


def _quarantine_note(held: QuarantinedBatch) -> str:
    return (
        f"{held['name']} is quarantined: {held['reason']} Then run `cppcoad resend`, which reads the copy "
        f"`{held['file']}`, so correct that. To give it up, run `cppcoad resend --drop {shlex.quote(held['name'])}`."
    )


def pipeline_notes(settings: Settings, facts: PipelineFacts) -> list[str]:
    problems = {problem["subject"]: problem for problem in facts["problems"]}
    problems.pop("set_aside", None)
    notes = [f"Since {problem['since']}: {problem['reason']}" for problem in problems.values()]
    if refused := facts["set_aside_alerts"]:
        notes.append(
            f"{count_of(len(refused), 'alert')} set aside. {refused[-1]['reason']} Mend the receiver or alerts.format, "
            "then run `cppcoad resend --alerts`."
        )
    queue, grace = facts["undelivered_alerts"], interval_seconds(settings.alerts.late_after or "")
    if grace and queue["since"] and queue["since"] < describe_moment(time.time() - grace) and "webhook" not in problems:
        notes.append(f"Alerts have waited for the webhook since {queue['since']}. `cppcoad status --check` sends them.")
    return notes


def advice_notes(settings: Settings, view: View, status: StreamFacts) -> list[str]:
    """What deserves a look while rows go on being decided."""
    notes = []
    if status["guarantee"] == "none":
        notes.append(f"The method {status['method']} has no guarantee on the false discovery rate.")
    notes += _context_notes(status["contexts"], settings.learns)
    if champion := view.find(MODEL, status["champion"]):
        notes += kind_of(champion.body).limit_notes(settings, view, champion.body)
    if batch := view.newest(BATCH):
        notes += kind_of(batch.body).describe_batch(batch.body).advice
    if kind_of(status).has_p_values and not status["false_share"]["notified"] and _too_many_false_alarms(view.state):
        notes.append(
            f"Labels show more false alarms than a target of {status['alpha']} allows. Look for drift, and retrain."
        )
    if status["hold"]:
        notes.append(describe_hold(status["hold"]))
    failing = {problem["subject"] for problem in status["problems"]}
    if (count := status["undelivered_alerts"]["count"]) and "webhook" not in failing:
        notes.append(f"The webhook is {count_of(count, 'alert')} behind. The next `detect` tries again.")
    if (count := status["records_behind"]["mlflow"]) and "mlflow" not in failing and _mlflow_lacks_news(view):
        notes.append(f"MLflow is {count_of(count, 'record')} behind the ledger. The next `detect` tries again.")
    return notes


def _mlflow_lacks_news(view: View) -> bool:
    """Reviewing adds records all the time, and leaves them for the next run to pass on."""
    newest = view.newest(BATCH, MODEL, PROMOTION, REFUSAL, QUARANTINE, EPOCH, LIFT)
    return newest is not None and newest.seq > view.cursor(MLFLOW).get("seq", 0)


def _context_notes(contexts: list[ContextStatus], learns: bool) -> list[str]:
    def named(chosen: list[ContextStatus]) -> str:
        more = f" and {len(chosen) - _LISTED} more" if len(chosen) > _LISTED else ""
        return ", ".join(f"'{context['context']}'" for context in chosen[:_LISTED]) + more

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
        checks = ", or answer the spot checks of `cppcoad review next`" if learns else ""
        notes.append(f"The pool of {named(low)} is low. Add verified-nominal rows with `cppcoad add-nominal`{checks}.")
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
