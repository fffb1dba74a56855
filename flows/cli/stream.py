"""The commands that feed a stream: batches, calibration rows and epochs."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, for_flow, input_table, json_option, open_ledger, with_settings
from tasks.ledger.records.stream import Degraded, ExplainedRow
from tasks.ledger.wording.incidents import describe_counts, describe_opening, incident_facts, open_lines
from tasks.ledger.wording.phrases import DRIFT, count_of, describe_reason
from tasks.ledger.wording.triage import false_share_lines

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.stream.detection.outcomes import BatchOutcome
    from tasks.stream.review.nominal import AddedRows

_ALARMS_SHOWN = 5
_SLOW_IMPORTS = (
    "tasks.stream.detection.processor",
    "tasks.models.mlflow.sync",
    "mlflow.store.tracking.sqlalchemy_store",
    "data_checks.missingness.validation",
)


@click.command()
@click.argument("files", metavar="[FILE]...", type=input_table, nargs=-1)
@with_settings
@json_option
def detect(settings: "Settings", files: tuple[Path | str, ...], as_json: bool) -> None:
    """Decide these files, or what waits in the source.

    The exit code is 2 if a batch is quarantined or left waiting.
    """
    _run_detection(settings, files, False, as_json)


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--alerts", is_flag=True, help="Send the alerts that the webhook refused instead. NAME is an alert's id.")
@click.option("--drop", is_flag=True, help="Give them up instead. A batch must be named, and moves to dropped/.")
@with_settings
@json_option
def resend(settings: "Settings", names: tuple[str, ...], alerts: bool, drop: bool, as_json: bool) -> None:
    """Send quarantined batches again, all or those named.

    First mend the file where `cppcoad status` says that it is, or mend the settings.
    """
    from tasks.operations.publishing import publish
    from tasks.stream.detection.holding import drop_quarantined, find_quarantined

    if alerts:
        _resend_alerts(settings, names, drop, as_json)
        return
    ledger = open_ledger(settings)
    if drop:
        dropped = drop_quarantined(settings, ledger, names)
        publish(settings, ledger)
        emit({"dropped": dropped}, as_json, lambda _: (f"Gave up {path}" for path in dropped))
    elif files := find_quarantined(settings, ledger, names):
        _run_detection(settings, files, True, as_json)
    else:
        emit({"batches": []}, as_json, lambda _: ["Nothing is in quarantine."])


@click.command("add-nominal")
@click.argument("file", type=input_table)
@with_settings
@json_option
def add_nominal(settings: "Settings", file: Path | str, as_json: bool) -> None:
    """Add verified-nominal rows to the calibration pool.

    They must be chosen without regard to their scores or alarms: cleared alarms alone would void the guarantee.
    """
    from tasks.base.locations import fetched_one
    from tasks.operations.publishing import publish
    from tasks.stream.review.nominal import add_nominal_file

    ledger = open_ledger(settings)
    with fetched_one(file) as path:
        result = add_nominal_file(settings, ledger, path)
    publish(settings, ledger)
    emit(result, as_json, _nominal_lines)


@click.command()
@click.option("--reason", metavar="TEXT", required=True, help="Why, for the record.")
@with_settings
@json_option
def epoch(settings: "Settings", reason: str, as_json: bool) -> None:
    """Restart the thresholds under new settings."""
    from tasks.operations.publishing import publish
    from tasks.stream.detection.epochs import start_epoch

    ledger = open_ledger(settings)
    started = start_epoch(ledger, settings, reason)
    publish(settings, ledger)
    emit(started, as_json, lambda _: [f"Epoch {started['number']} starts at step {started['first_step']:,}."])


def _resend_alerts(settings: "Settings", ids: Sequence[str], drop: bool, as_json: bool) -> None:
    from tasks.operations.alerts.delivery import resend_alerts
    from tasks.operations.alerts.set_aside import alerts_set_aside, release
    from tasks.operations.health.runs import check_and_alert

    refused = {}
    if drop:
        release(settings, dropped := alerts_set_aside(settings, ids))
        ids = [alert["id"] for alert in dropped]
        emit({"dropped": ids}, as_json, lambda _: [f"Gave up {count_of(len(ids), 'alert')}."])
    else:
        result = resend_alerts(settings, ids)
        refused = result["refused"]
        lines = [f"{id} stays set aside. {reason}" for id, reason in refused.items()]
        emit(result, as_json, lambda _: [f"Sent {count_of(len(result['sent']), 'alert')}.", *lines])
    check_and_alert(settings, since=time.time())
    if refused:
        raise click.exceptions.Exit(1)


def _run_detection(settings: "Settings", files: Sequence[Path | str], resending: bool, as_json: bool) -> None:
    from flows.runtime.orchestrator import orchestrator
    from tasks.ledger.entities.incidents import all_open
    from tasks.models.kinds import kind_of_stream
    from tasks.operations.health.runs import reporting_failure
    from tasks.operations.health.status import current_metrics
    from tasks.stream.detection.epochs import require_ready
    from tasks.stream.detection.outcomes import require_none_held
    from tasks.stream.review.sampling import false_share_facts

    with reporting_failure(settings, "detect_files" if files else "detect"):
        ledger = open_ledger(settings)
        require_ready(settings, ledger)
        with orchestrator(settings, "flows.detect", *_SLOW_IMPORTS):
            from flows.detect import detect_flow

            batches = detect_flow(str(settings.file), list(map(for_flow, files)), resending)
    with ledger.reading() as view:
        metrics, kind = current_metrics(view.state), kind_of_stream(settings, view)
        sampled, still_open = false_share_facts(settings, view), open_lines(all_open(view))
    figures = [
        *still_open,
        *kind.describe_metrics(metrics),
        *(false_share_lines(sampled) if sampled["notified"] else ()),
    ]
    result = {"batches": batches, "metrics": metrics, "false_share": sampled}
    emit(result, as_json, lambda _: _detection_lines(batches, figures))
    require_none_held(batches)


def batch_lines(batch: "BatchOutcome", alarms_shown: int = _ALARMS_SHOWN) -> Iterator[str]:
    from tasks.models.kinds import kind_of

    if batch["outcome"] == "duplicate":
        yield f"{batch['name']}: already decided, as batch {batch['number']} at {batch['decided_at']}."
        return
    if batch["outcome"] != "decided":
        yield f"{batch['name']}: {batch['outcome']}."
        return
    text = kind_of(batch).describe_batch(batch)
    alarms = count_of(batch["alarms"], "alarm") + (
        f" ({batch['held_back']:,} held back)" if "held_back" in batch else ""
    )
    counts = ", ".join([count_of(batch["rows"], "row"), alarms, *text.counts])
    yield f"{batch['name']}: {counts} (model version {batch['model_version']}, guarantee {batch['guarantee']})."
    if batch["repeated_rows"]:
        yield f"  Skipped {count_of(batch['repeated_rows'], 'row')} decided before, with the same id and values."
    degraded = batch.get("degraded") or Degraded(rows=0, reasons=[])
    yield from (f"  {note}" for note in text.notes)
    if degraded["rows"]:
        yield f"  No guarantee for {count_of(degraded['rows'], 'row')} that failed a check:"
        yield from (f"    {reason}" for reason in degraded["reasons"])
    failed = (check["detail"] for check in batch["failed_checks"])
    yield from (f"  Warning: {detail}" for detail in failed if detail not in degraded["reasons"])
    yield from (f"  Drift in '{signal['context']}': {DRIFT[signal['monitor']]}." for signal in batch["drift"])
    if incidents := batch.get("incidents"):
        yield f"  {describe_counts(incidents)}."
        yield from (f"  {describe_opening(incident_facts(each))}" for each in batch["first_incidents"][:alarms_shown])
    yield from (f"  alarm {_row_line(alarm)}" for alarm in text.alarms[:alarms_shown])
    if (unusual := batch["most_unusual"][:alarms_shown]) and not batch.get("first_incidents"):
        yield "  Nothing alarmed. The most unusual rows:"
        yield from (f"    {_row_line(row)}" for row in unusual)


def _row_line(row: ExplainedRow) -> str:
    reasons = "; ".join(map(describe_reason, row["reasons"][:2])) or "no single feature stands out"
    return f"{row['id']} ({row['context']}): {reasons}"


def _detection_lines(batches: Sequence["BatchOutcome"], figures: Sequence[str]) -> Iterator[str]:
    if not batches:
        yield "Nothing is waiting. Name a file, or put one into the inbox."
        return
    for batch in batches:
        yield from batch_lines(batch)
    yield from figures
    if any("incidents" in batch for batch in batches):
        yield "All incidents: cppcoad alarms. One row explained: cppcoad audit show --step N."
    elif any(batch.get("alarms") for batch in batches):
        yield "All alarms: cppcoad audit export --alarms. One explained: cppcoad audit show ID."


def _nominal_lines(result: "AddedRows") -> Iterator[str]:
    yield (
        "This file was added before."
        if result["file_seen_before"]
        else f"Added {count_of(result['added'], 'calibration row')}."
    )
    skipped = result["skipped"]
    counts = {
        "labelled as anomalies": skipped["anomalies"],
        "that the model learnt from": skipped["fitted"],
        "already in the pool": skipped["known"],
    }
    yield from (f"Skipped {count_of(count, 'row')} {reason}." for reason, count in counts.items() if count)
