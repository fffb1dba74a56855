"""`cppcoad demo`."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

from cppcoad.errors import InputError
from flows.cli.common import chosen_settings, emit, json_option, set_option
from flows.cli.models import model_lines
from flows.cli.status import metric_lines
from flows.cli.stream import batch_lines

_HISTORY_ROWS, _BATCHES, _BATCH_ROWS = 10_000, 5, 120
_MARKER = ".cppcoad-demo"


@click.command()
@click.option(
    "--dir",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="cppcoad-demo",
    show_default=True,
    help="The demo's own folder.",
)
@set_option
@json_option
def demo(folder: Path, overrides: tuple[str, ...], as_json: bool) -> None:
    """Run the whole life cycle on generated O-RAN data."""
    from configs.loading import hand_on, load_settings
    from flows.runtime.orchestrator import orchestrator
    from tasks.ledger.ledger import Ledger
    from tasks.report import write_report
    from tasks.status.stream import current_metrics

    hand_on(chosen_settings(None, overrides)[1])
    settings = load_settings(_set_up(folder))
    with orchestrator(settings, "flows.train"):
        from flows.detect import detect_flow
        from flows.train import train_flow

        model, batches = train_flow(str(settings.file)), detect_flow(str(settings.file))
    ledger, report = Ledger(settings), folder / "report.html"
    write_report(settings, ledger, report)
    result = {"model": model, "batches": batches, "metrics": current_metrics(ledger.state())}
    emit(result | {"folder": str(folder), "report": str(report)}, as_json, _lines)


def _set_up(folder: Path) -> Path:
    from cppcoad import oran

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


def _lines(result: dict[str, Any]) -> Iterator[str]:
    yield from model_lines(result["model"])
    yield ""
    for batch in result["batches"]:
        yield from batch_lines(batch, alarms_shown=1)
    yield ""
    yield from metric_lines(result["metrics"])
    program = "cppcoad" if shutil.which("cppcoad") else os.path.relpath(sys.argv[0])
    command = shlex.join([program, "-c", f"{result['folder']}/cppcoad.yaml"])
    alarms = [alarm["id"] for batch in result["batches"] for alarm in batch.get("first_alarms", ())]
    yield f"\nWhere to look next:\n  {result['report']}  (open it in a browser)"
    yield f"  {command} status"
    yield from (f"  {command} audit show {id}" for id in alarms[:1])
    yield f"  {command} serve  (the Prefect and MLflow UIs)"
    yield f"On your own data: {shlex.quote(program)} init --help"
