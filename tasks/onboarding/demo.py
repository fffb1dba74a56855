"""The demo's folder: generated O-RAN rows as a history and an inbox, and settings for them."""

import shutil
from importlib.resources import files
from pathlib import Path

from cppcoad import oran
from cppcoad.errors import InputError

_HISTORY_ROWS, _BATCHES, _BATCH_ROWS = 10_000, 5, 120
_MARKER = ".cppcoad-demo"


def set_up_demo(folder: Path) -> Path:
    """Returns the settings file."""
    if (folder / _MARKER).exists():
        # Only what an earlier demo made goes; anything else that the user put here stays.
        for made in ("cppcoad-workspace", "inbox/done"):
            shutil.rmtree(folder / made, ignore_errors=True)
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} holds files that no demo made. Name another folder with --dir.")
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    rows = oran.generate(_HISTORY_ROWS + _BATCHES * _BATCH_ROWS).round(4).rename(index="row-{}".format)
    rows[:_HISTORY_ROWS].to_csv(folder / "history.csv", index_label="id")
    for number, start in enumerate(range(_HISTORY_ROWS, len(rows), _BATCH_ROWS), start=1):
        rows[start : start + _BATCH_ROWS].to_csv(folder / "inbox" / f"batch-{number}.csv", index_label="id")
    (folder / "cppcoad.yaml").write_bytes(files("configs").joinpath("demo.yaml").read_bytes())
    return folder / "cppcoad.yaml"
