"""Whether retraining has anything to do. No table is read, so a run with nothing to do stays cheap."""

from configs.settings import Settings
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.kinds import HISTORY_LABELS, LABELS, MODEL, REFUSAL
from tasks.ledger.records.models import LedgerMark, ModelRecord
from tasks.models.history.fingerprint import history_files, history_fingerprint, training_key


def is_stale(settings: Settings, ledger: Ledger, only_calibrate: bool) -> bool:
    """True if the history, the settings or the labels in the ledger have changed since the last model."""
    key = training_key(settings, history_fingerprint(history_files(settings)))
    with ledger.reading() as view:
        recent = [record.body for record in view.latest(MODEL, count=20)]
        last = next((model for model in recent if only_calibrate or model["origin"] == "train"), None)
        return last is None or last["training_key"] != key or (not only_calibrate and _has_news(settings, view, last))


def ledger_mark(settings: Settings, view: View) -> LedgerMark | None:
    """How far the ledger reaches now. None if training is not to learn from it, or if it has no label."""
    state = view.state
    labelled = state.step - state.unlabelled_rows
    if not settings.learns or not (labelled or view.newest(LABELS, HISTORY_LABELS)):
        return None
    return {"until": view.head.seq, "last_step": state.step, "pool_size": state.pool_size, "labelled": labelled}


def untested_challenger(ledger: Ledger) -> int | None:
    """The challenger, unless the gate has turned it down already."""
    with ledger.reading() as view:
        challenger = view.state.challenger
        return challenger if view.find(REFUSAL, challenger) is None else None


def _has_news(settings: Settings, view: View, model: ModelRecord) -> bool:
    """Rows without a label are no news."""
    mark, seen = ledger_mark(settings, view), model.get("verdicts")
    if mark is None or seen is None:
        return (mark is None) != (seen is None)
    newest = view.newest(LABELS, HISTORY_LABELS)
    return mark["labelled"] != seen["labelled"] or (newest is not None and newest.seq > seen["until"])
