"""Whether what training reads has changed. No table is read, so a retraining with nothing to do stays cheap."""

import glob
from hashlib import sha256
from pathlib import Path

from configs.settings import Settings, is_url
from cppcoad.errors import InputError
from data_checks.file_names import in_natural_order, parts_of
from tasks.base.files import file_digest
from tasks.base.locations import mirrored
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.chain import HISTORY_LABELS, LABELS, MODEL, REFUSAL, digest_of
from tasks.ledger.records.models import LedgerMark, ModelRecord


def history_files(settings: Settings) -> list[Path]:
    """`data.history` is a file, a folder of files, or a pattern. What is at a URL is copied first."""
    if settings.data.history is None or not settings.data.features:
        raise InputError("The settings need data.history and data.features. `cppcoad init FILE` writes both.")
    if settings.data.normal and settings.data.label is None:
        raise InputError(
            "data.normal names a class of the label, but data.label names no column, so anomalies would be trained "
            "as nominal. Set data.label, or remove data.normal."
        )
    location = settings.data.history
    if is_url(location):
        found = mirrored(settings, location, "data.history")
    elif settings.path(location).exists():
        found = [settings.path(location)]
    else:
        folder = settings.file.parent
        found = [folder / name for name in glob.glob(str(Path(location).expanduser()), root_dir=folder)]  # noqa: PTH207
    files = in_natural_order(filter(Path.is_file, found)) or [
        table for folder in in_natural_order(filter(Path.is_dir, found)) for table in _tables_in(folder)
    ]
    if not files:
        raise InputError(
            f"data.history names no file: {settings.path(location)}. Give a file, a folder of files or a pattern."
        )
    return files


def _tables_in(folder: Path) -> list[Path]:
    """A folder with partitions is read as one, since the names of its subfolders are values."""
    parts = parts_of(folder)
    return [folder] if any("=" in str(part.parent.relative_to(folder)) for part in parts) else parts


def history_fingerprint(files: list[Path]) -> str:
    return sha256(" ".join(map(file_digest, files)).encode()).hexdigest()


def training_key(settings: Settings, fingerprint: str) -> str:
    """Equal keys mean that training would give the same model."""
    return digest_of([fingerprint, settings.training_values()])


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
