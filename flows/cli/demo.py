"""`cppcoad demo`."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import click

from flows.cli.common import LocalPath, chosen_settings, emit, json_option, open_ledger, set_option
from flows.cli.models import model_lines
from flows.cli.stream import batch_lines
from tasks.ledger.records.models import RegisteredModel
from tasks.ledger.wording.incidents import open_lines
from tasks.ledger.wording.triage import false_share_lines

if TYPE_CHECKING:
    from cppcoad.stream.metrics import StreamMetrics
    from tasks.ledger.records.triage import FalseShareFacts
    from tasks.stream.detection.outcomes import BatchOutcome


class _DemoResult(TypedDict):
    model: RegisteredModel
    batches: "list[BatchOutcome]"
    rounds: "dict[str, FalseShareFacts]"
    """What the verdicts showed after a batch, by its name."""
    metrics: "StreamMetrics"
    folder: str
    report: str


@click.command()
@click.option(
    "--dir",
    "folder",
    type=LocalPath(file_okay=False, path_type=Path),
    default="cppcoad-demo",
    show_default=True,
    help="The demo's own folder.",
)
@click.option("--series", is_flag=True, help="Show series and incidents instead, on generated KPIs of radio cells.")
@set_option
@json_option
def demo(folder: Path, series: bool, overrides: tuple[str, ...], as_json: bool) -> None:
    """Run the whole life cycle on generated O-RAN data."""
    from configs.loading import export_overrides, load_settings
    from flows.runtime.orchestrator import orchestrator
    from tasks.ledger.entities.incidents import all_open
    from tasks.onboarding.demo import answer_round, send_unlabelled, set_up_demo, shifted_batches
    from tasks.operations.health.status import current_metrics
    from tasks.operations.publishing import publish
    from tasks.report.page import write_report

    export_overrides(chosen_settings(None, overrides)[1])
    settings = load_settings(set_up_demo(folder, series))
    with orchestrator(settings, "flows.train"):
        from flows.detect import detect_flow
        from flows.train import train_flow

        model, batches = train_flow(str(settings.file)), detect_flow(str(settings.file))
        ledger, rounds, later = open_ledger(settings), {}, [] if series else shifted_batches()
        if later:
            rounds[batches[-1]["name"]] = answer_round(settings, ledger, later)
        for rows in later:
            batches += detect_flow(str(settings.file), [str(send_unlabelled(settings, ledger, rows))])
            rounds[batches[-1]["name"]] = answer_round(settings, ledger, later)
    publish(settings, ledger)
    report = folder / "report.html"
    write_report(settings, ledger, report)
    result = {"model": model, "batches": batches, "rounds": rounds, "metrics": current_metrics(ledger.state())}
    with ledger.reading() as view:
        still_open = open_lines(all_open(view))
    emit(result | {"folder": str(folder), "report": str(report)}, as_json, partial(_lines, still_open))


def _lines(still_open: list[str], result: _DemoResult) -> Iterator[str]:
    from tasks.models.kinds import kind_of

    yield from model_lines(result["model"])
    yield ""
    for batch in result["batches"]:
        yield from batch_lines(batch, alarms_shown=2 if "incidents" in batch else 1)
        if facts := result["rounds"].get(batch["name"]):
            yield f"After a round of review: {' '.join(false_share_lines(facts))}"
            if facts["over_target"]:
                yield "A problem is open, so `status --check` fails until further verdicts clear it."
            if batch["name"] == next(iter(result["rounds"])):
                yield "\nNow a harmless xApp is rolled out, and rows come without labels. The reviewer is simulated."
    yield ""
    yield from still_open
    yield from kind_of(result["model"]).describe_metrics(result["metrics"])
    program = "cppcoad" if shutil.which("cppcoad") else os.path.relpath(sys.argv[0])
    command = shlex.join([program, "-c", f"{result['folder']}/cppcoad.yaml"])
    alarms = [
        alarm["id"] for batch in result["batches"] if batch["outcome"] == "decided" for alarm in batch["first_alarms"]
    ]
    yield f"\nWhere to look next:\n  {result['report']}  (open it in a browser)"
    yield f"  {command} {'alarms' if any('incidents' in batch for batch in result['batches']) else 'status'}"
    yield from (f"  {command} audit show {id}" for id in alarms[:1])
    yield f"  {command} serve  (the console, with alarms left to review, and the Prefect and MLflow UIs)"
    yield f"On your own data: {shlex.quote(program)} init --help"
