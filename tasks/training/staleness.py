"""Whether retraining has anything to do. No table is read, so a run with nothing to do stays cheap."""

from configs.settings import Settings
from tasks.ledger.ledger import Ledger
from tasks.ledger.record_kinds import MODEL, REFUSAL
from tasks.training.fingerprint import history_files, history_fingerprint, training_key


def is_stale(settings: Settings, ledger: Ledger, only_calibrate: bool) -> bool:
    """True if the history or the settings have changed since the last model."""
    key = training_key(settings, history_fingerprint(history_files(settings)))
    with ledger.reading() as view:
        recent = [record.body for record in view.latest(MODEL, count=20)]
    last = next((model for model in recent if only_calibrate or model["origin"] == "train"), None)
    return last is None or last["training_key"] != key


def untested_challenger(ledger: Ledger) -> int | None:
    """The challenger, unless the gate has turned it down already."""
    with ledger.reading() as view:
        challenger = view.state.challenger
        return challenger if view.find(REFUSAL, challenger) is None else None
