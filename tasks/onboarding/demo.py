"""The demo's folder: generated rows as a history and an inbox, and settings for them."""

import shutil
from importlib.resources import files
from pathlib import Path

import pandas as pd

from cppcoad import oran
from cppcoad.errors import InputError
from tasks.onboarding import cell_kpis

_HISTORY_ROWS, _BATCHES, _BATCH_ROWS = 10_000, 5, 120
_MARKER = ".cppcoad-demo"


def set_up_demo(folder: Path, series: bool = False) -> Path:
    """Returns the settings file."""
    if (folder / _MARKER).exists():
        # Only what an earlier demo made goes; anything else that the user put here stays.
        for made in ("cppcoad-workspace", "inbox/done"):
            shutil.rmtree(folder / made, ignore_errors=True)
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} holds files that no demo made. Name another folder with --dir.")
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    for earlier in folder.glob("inbox/batch-[1-9].csv"):
        earlier.unlink()
    if series:
        rows = cell_kpis.generate(pd.Timestamp.now("UTC").floor("D"))
        batch_rows = cell_kpis.CELLS * cell_kpis.ROWS_A_DAY
        history_rows = len(rows) - cell_kpis.FAULTY_DAYS * batch_rows
    else:
        rows = oran.generate(_HISTORY_ROWS + _BATCHES * _BATCH_ROWS).round(4).rename(index="row-{}".format)
        rows, history_rows, batch_rows = rows.reset_index(names="id"), _HISTORY_ROWS, _BATCH_ROWS
    rows[:history_rows].to_csv(folder / "history.csv", index=False)
    for number, start in enumerate(range(history_rows, len(rows), batch_rows), start=1):
        rows[start : start + batch_rows].to_csv(folder / "inbox" / f"batch-{number}.csv", index=False)
    settings = files("configs").joinpath("demo_series.yaml" if series else "demo.yaml")
    (folder / "cppcoad.yaml").write_bytes(settings.read_bytes())
    return folder / "cppcoad.yaml"
