"""The history's files and their fingerprint. No table is read, so a retraining with nothing to do stays cheap."""

import glob
from hashlib import sha256
from pathlib import Path

from configs.settings import Settings, is_url
from cppcoad.errors import InputError
from data_checks.file_names import in_natural_order, parts_of
from tasks.base.files import file_digest
from tasks.base.locations import mirrored
from tasks.ledger.records.chain import digest_of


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
    values = settings.model_dump(mode="json", include={"data", "model", "seed"})
    # The first release had none of these settings, and an upgrade alone is no reason to train again.
    for section, name in (("model", "split"), ("model", "range_guard"), ("data", "missing_values"), ("data", "units")):
        given = getattr(settings, section)
        if getattr(given, name) == type(given).model_fields[name].default:
            del values[section][name]
    if settings.series.enabled:
        values["series"] = settings.series.model_dump(include={"timezone", "margin"})
    else:
        del values["data"]["entity"], values["data"]["metric"]
    return digest_of([fingerprint, values])
