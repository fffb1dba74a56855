"""The history's files and their fingerprint. No table is read, so a retraining with nothing to do stays cheap."""

import glob
from hashlib import sha256
from pathlib import Path

from configs.settings import ModelSettings, Settings
from cppcoad.errors import InputError
from tasks.ledger.chain import digest_of
from tasks.workspace.files import file_digest, finished_files, in_natural_order


def history_files(settings: Settings) -> list[Path]:
    """`data.history` is a file, a folder of files, or a pattern."""
    if settings.data.history is None or not settings.data.features:
        raise InputError("The settings need data.history and data.features. `cppcoad init FILE` writes both.")
    path = settings.path(settings.data.history)
    if path.is_file():
        return [path]
    folder = settings.file.parent
    matches = glob.glob(str(Path(settings.data.history).expanduser()), root_dir=folder)  # noqa: PTH207
    files = finished_files(path) or in_natural_order(filter(Path.is_file, map(folder.joinpath, matches)))
    if not files:
        raise InputError(f"data.history names no file: {path}. Give a file, a folder of files or a pattern.")
    return files


def history_fingerprint(files: list[Path]) -> str:
    return sha256(" ".join(map(file_digest, files)).encode()).hexdigest()


def training_key(settings: Settings, fingerprint: str) -> str:
    """Equal keys mean that training would give the same model."""
    values = settings.model_dump(mode="json", include={"data", "model", "seed"})
    # The first release had neither setting, and an upgrade alone is no reason to train again.
    for name in ("split", "range_guard"):
        if values["model"][name] == ModelSettings.model_fields[name].default:
            del values["model"][name]
    if settings.series.enabled:
        values["series"] = settings.series.model_dump(include={"timezone", "margin"})
    else:
        del values["data"]["entity"], values["data"]["metric"]
    return digest_of([fingerprint, values])
