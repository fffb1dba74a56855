"""The commands that feed a stream: batches, verdicts, calibration rows and epochs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cppcoad.errors import InputError, suggest
from flows.cli.common import emit, existing_file, json_option, with_settings
from flows.cli.status import metric_lines
from tasks.wording.phrases import DRIFT, count_of, describe_reason

if TYPE_CHECKING:
    from configs.settings import Settings

_ALARMS_SHOWN = 5


@click.command()
@click.argument("files", metavar="[FILE]...", type=existing_file, nargs=-1)
@with_settings
@json_option
def detect(settings: "Settings", files: tuple[Path, ...], as_json: bool) -> None:
    """Decide these files, or what waits in the source.

    The exit code is 2 if a batch is quarantined or left waiting.
    """
    _run_detection(settings, files, False, as_json)


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--drop", is_flag=True, help="Give the named batches up instead. Their files move to dropped/.")
@with_settings
@json_option
def resend(settings: "Settings", names: tuple[str, ...], drop: bool, as_json: bool) -> None:
    """Send quarantined batches again, all or those named.

    First mend the file where `cppcoad status` says that it is, or mend the settings.
    """
    from tasks.detection.holding import drop_quarantined, in_quarantine
    from tasks.ledger.ledger import Ledger
    from tasks.publishing.publish import publish

    ledger = Ledger(settings)
    with ledger.reading() as view:
        held = {Path(batch["file"]): batch["name"] for batch in in_quarantine(settings, view)}
    known = {*held.values(), *(path.name for path in held)}
    wanted = {Path(name).name for name in names}
    for name in wanted - known:
        raise InputError(f"No batch called '{name}' is in quarantine.{suggest(name, known)}")
    files = [path for path, name in held.items() if not wanted or wanted & {name, path.name}]
    if drop and not names:
        raise InputError("--drop needs the names of the batches to give up. `cppcoad status` lists them.")
    if drop:
        dropped = drop_quarantined(ledger, files)
        publish(settings, ledger)
        emit({"dropped": dropped}, as_json, lambda _: (f"Gave up {path}" for path in dropped))
    elif files:
        _run_detection(settings, files, True, as_json)
    else:
        emit({"batches": []}, as_json, lambda _: ["Nothing is in quarantine."])


@click.command()
@click.argument("file", type=existing_file)
@with_settings
@json_option
def label(settings: "Settings", file: Path, as_json: bool) -> None:
    """Take late or corrected verdicts, by id."""
    from tasks.ledger.ledger import Ledger
    from tasks.publishing.publish import publish
    from tasks.review.labelling import apply_labels
    from tasks.status.stream import current_metrics

    ledger = Ledger(settings)
    result = apply_labels(settings, ledger, file)
    publish(settings, ledger)
    emit(result | {"metrics": current_metrics(ledger.state())}, as_json, _label_lines)


@click.command("add-nominal")
@click.argument("file", type=existing_file)
@with_settings
@json_option
def add_nominal(settings: "Settings", file: Path, as_json: bool) -> None:
    """Add verified-nominal rows to the calibration pool.

    They must be chosen without regard to their scores or alarms: cleared alarms alone would void the guarantee.
    """
    from tasks.calibration.ingestor import add_nominal_file
    from tasks.ledger.ledger import Ledger
    from tasks.publishing.publish import publish

    ledger = Ledger(settings)
    result = add_nominal_file(settings, ledger, file)
    publish(settings, ledger)
    emit(result, as_json, _nominal_lines)


@click.command()
@click.option("--reason", metavar="TEXT", required=True, help="Why, for the record.")
@with_settings
@json_option
def epoch(settings: "Settings", reason: str, as_json: bool) -> None:
    """Restart the thresholds under new settings."""
    from tasks.detection.epochs import start_epoch
    from tasks.ledger.ledger import Ledger
    from tasks.publishing.publish import publish

    ledger = Ledger(settings)
    started = start_epoch(ledger, settings, reason)
    publish(settings, ledger)
    emit(started, as_json, lambda _: [f"Epoch {started['number']} starts at step {started['first_step']:,}."])


def _run_detection(settings: "Settings", files: Sequence[Path], resending: bool, as_json: bool) -> None:
    from flows.runtime.orchestrator import orchestrator
    from tasks.detection.epochs import require_same_terms
    from tasks.ledger.ledger import Ledger
    from tasks.registry.versions import champion_number
    from tasks.status.stream import current_metrics

    ledger = Ledger(settings)
    with ledger.reading() as view:
        champion_number(view)
        require_same_terms(view.state, settings)
    with orchestrator(settings, "flows.detect", "tasks.detection.processor", "tasks.publishing.mlflow_sync"):
        from flows.detect import detect_flow

        batches = detect_flow(str(settings.file), [str(file.absolute()) for file in files], resending)
    emit({"batches": batches, "metrics": current_metrics(ledger.state())}, as_json, _detection_lines)
    if held := [batch for batch in batches if batch["outcome"] in {"quarantined", "waiting"}]:
        raise InputError("\n".join(map(_why_held, held)))


def _why_held(batch: dict[str, Any]) -> str:
    if batch["outcome"] == "waiting":
        cure = " Add them with `cppcoad add-nominal FILE`, then run `cppcoad detect`." if batch["needed"] else ""
        return f"{batch['name']} is waiting. {batch['reason']}{cure}"
    return "{name} is quarantined. {reason}\nIts copy is {file}; `cppcoad resend` sends that again.".format(**batch)


def batch_lines(batch: dict[str, Any], alarms_shown: int = _ALARMS_SHOWN) -> Iterator[str]:
    if batch["outcome"] == "duplicate":
        yield f"{batch['name']}: already decided, as batch {batch['number']} at {batch['decided_at']}."
        return
    if batch["outcome"] != "decided":
        yield f"{batch['name']}: {batch['outcome']}."
        return
    counts = f"{count_of(batch['rows'], 'row')}, {count_of(batch['alarms'], 'alarm')}, {batch['queries']:,} queried"
    yield f"{batch['name']}: {counts} (model version {batch['model_version']}, guarantee {batch['guarantee']})."
    if batch["repeated_rows"]:
        yield f"  Skipped {count_of(batch['repeated_rows'], 'row')} decided before, with the same id and values."
    if batch["without_guarantee"] and batch["guarantee"] != "none":
        yield f"  No guarantee for {count_of(batch['without_guarantee'], 'row')} of contexts without calibration rows."
    yield from (f"  Warning: {check['detail']}" for check in batch["failed_checks"])
    yield from (f"  Drift in '{signal['context']}': {DRIFT[signal['monitor']]}." for signal in batch["drift"])
    yield from (f"  alarm {_row_line(alarm)}" for alarm in batch["first_alarms"][:alarms_shown])
    if unusual := batch["most_unusual"][:alarms_shown]:
        yield "  Nothing alarmed. The most unusual rows:"
        yield from (f"    {_row_line(row)}" for row in unusual)


def _row_line(row: dict[str, Any]) -> str:
    reasons = "; ".join(map(describe_reason, row["reasons"][:2])) or "no single feature stands out"
    return f"{row['id']} ({row['context']}): {reasons}"


def _detection_lines(result: dict[str, Any]) -> Iterator[str]:
    if not result["batches"]:
        yield "Nothing is waiting. Name a file, or put one into the inbox."
        return
    for batch in result["batches"]:
        yield from batch_lines(batch)
    yield from metric_lines(result["metrics"])
    if any(batch.get("alarms") for batch in result["batches"]):
        yield "All alarms: cppcoad audit export --alarms. One explained: cppcoad audit show ID."


def _label_lines(result: dict[str, Any]) -> Iterator[str]:
    yield (
        "Verdicts: "
        + ", ".join(f"{result[kind]:,} {kind}" for kind in ("new", "corrected", "unchanged", "blank"))
        + "."
    )
    if unknown := result["unknown_ids"]:
        yield f"Warning: {count_of(len(unknown), 'id')} not decided yet, such as '{unknown[0]}'. Send those later."
    yield from metric_lines(result["metrics"])


def _nominal_lines(result: dict[str, Any]) -> Iterator[str]:
    yield (
        "This file was added before."
        if result["file_seen_before"]
        else f"Added {count_of(result['added'], 'calibration row')}."
    )
    reasons = {
        "anomalies": "labelled as anomalies",
        "fitted": "that the model learnt from",
        "known": "already in the pool",
    }
    yield from (
        f"Skipped {count_of(count, 'row')} {reasons[kind]}." for kind, count in result["skipped"].items() if count
    )
