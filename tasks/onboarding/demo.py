"""The demo's folder: generated rows as a history and an inbox, settings for them, and a simulated reviewer."""

import shutil
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad import oran
from cppcoad.errors import InputError
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.triage import FalseShareFacts
from tasks.onboarding import cell_kpis
from tasks.stream.review.labelling import apply_labels
from tasks.stream.review.queue import review_queue
from tasks.stream.review.sampling import false_share_facts

_HISTORY_ROWS, _BATCHES, _BATCH_ROWS = 10_000, 5, 120
_SHIFTED_BATCHES, _SHIFTED_ROWS, _SHIFTED_SHARE, _ROUND = 4, 400, 0.12, 60
_LATER = "shifted-batches"
_MARKER = ".cppcoad-demo"


def set_up_demo(folder: Path, series: bool = False) -> Path:
    """Returns the settings file."""
    if (folder / _MARKER).exists():
        # Only what an earlier demo made goes; anything else that the user put here stays.
        for made in ("cppcoad-workspace", "inbox/done", _LATER):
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
        history_rows = (cell_kpis.DAYS - cell_kpis.FAULTY_DAYS) * batch_rows
    else:
        rows = oran.generate(_HISTORY_ROWS + _BATCHES * _BATCH_ROWS).round(4).rename(index="row-{}".format)
        rows, history_rows, batch_rows = rows.reset_index(names="id"), _HISTORY_ROWS, _BATCH_ROWS
    rows[:history_rows].to_csv(folder / "history.csv", index=False)
    for number, start in enumerate(range(history_rows, len(rows), batch_rows), start=1):
        rows[start : start + batch_rows].to_csv(folder / "inbox" / f"batch-{number}.csv", index=False)
    settings = files("configs").joinpath("demo_series.yaml" if series else "demo.yaml")
    (folder / "cppcoad.yaml").write_bytes(settings.read_bytes())
    return folder / "cppcoad.yaml"


def shifted_batches() -> list[pd.DataFrame]:
    """A new xApp is rolled out. Where it runs, the KPIs look like those of a conflict, and no harm is done."""
    count, rng = _SHIFTED_BATCHES * _SHIFTED_ROWS, np.random.default_rng(1)
    rows, like_conflicts = oran.generate(count, rng), oran.generate(count, rng, anomaly_rate=1)
    runs = (rng.random(count) < _SHIFTED_SHARE) & (rows[oran.LABEL] == 0)
    rows.loc[runs, oran.KPIS] = like_conflicts.loc[runs, oran.KPIS]
    rows.loc[runs, ["xapp_1", "xapp_2"]] += 5
    first = _HISTORY_ROWS + _BATCHES * _BATCH_ROWS
    rows = rows.round(4).rename(index=lambda row: f"row-{first + row}").reset_index(names="id")
    return [rows[start : start + _SHIFTED_ROWS] for start in range(0, count, _SHIFTED_ROWS)]


def send_unlabelled(settings: Settings, ledger: Ledger, rows: pd.DataFrame) -> Path:
    path = settings.path(f"{_LATER}/batch-{ledger.state().batches + 1}.csv")
    path.parent.mkdir(exist_ok=True)
    rows.drop(columns=oran.LABEL).to_csv(path, index=False)
    return path


def answer_round(settings: Settings, ledger: Ledger, batches: Sequence[pd.DataFrame]) -> FalseShareFacts:
    """A round of the review queue gets its verdicts from these batches' labels."""
    asked = [item["id"] for item in review_queue(settings, ledger, _ROUND, with_values=False)["items"]]
    truth = pd.concat(batches).set_index("id")[oran.LABEL].rename("label")
    if asked:
        path = settings.path(f"{_LATER}/simulated-verdicts-{ledger.state().batches}.csv")
        truth[asked].to_csv(path)
        apply_labels(settings, ledger, path)
    with ledger.reading() as view:
        return false_share_facts(settings, view)
