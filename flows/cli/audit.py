"""`cppcoad audit`."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cppcoad.errors import InputError
from flows.cli.common import emit, json_option, open_ledger, output_file, table, with_settings
from tasks.ledger.wording.phrases import count_of

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.ledger.records.archive import Archiving
    from tasks.models.protocol import ShownDecision
    from tasks.stream.audit.replay import ReplayResult
    from tasks.stream.audit.verify import Verification

_FORMATS = ("csv", "jsonl", "parquet")


@click.group()
def audit() -> None:
    """Explain, export, verify, replay and archive decisions."""


@audit.command()
@click.argument("id", required=False)
@click.option("--step", type=int, help="Find the decision by its step instead.")
@click.option("--explain", is_flag=True, help="Work out the features that drove it, where they are not stored.")
@with_settings
@json_option
def show(settings: "Settings", id: str | None, step: int | None, explain: bool, as_json: bool) -> None:
    """Tell one decision in plain words."""
    from tasks.stream.audit.show import show_decision

    with open_ledger(settings).reading() as view:
        emit(show_decision(settings, view, id, step, explain), as_json, _show_lines)


@audit.command()
@click.option("--since", metavar="TIME", help="From this UTC date or time on.")
@click.option("--until", metavar="TIME", help="Up to and including this date or time.")
@click.option("--row-time", is_flag=True, help="Filter by the rows' own time, not by when they were decided.")
@click.option("--context", "contexts", metavar="NAME", multiple=True, help="Only this context. May be repeated.")
@click.option("--alarms", is_flag=True, help="Only alarms.")
@click.option("--format", "form", type=click.Choice(_FORMATS), help="By default the output's ending, or csv.")
@click.option("-o", "--output", type=output_file, help="A file or URL, instead of stdout.")
@with_settings
@json_option
def export(
    settings: "Settings",
    since: str | None,
    until: str | None,
    row_time: bool,
    contexts: tuple[str, ...],
    alarms: bool,
    form: str | None,
    output: Path | str | None,
    as_json: bool,
) -> None:
    """Write decisions as CSV, JSON Lines or Parquet."""
    from configs.loading import without_secrets
    from tasks.base.locations import writing_to
    from tasks.stream.audit.export import Filters, export

    ending = Path(output).suffix.lower().lstrip(".") if output else ""
    form = form or ("jsonl" if as_json else ending if ending in _FORMATS else "csv")
    if form == "parquet" and output is None and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal. Name a file with -o.")
    filters = Filters(since, until, "time" if row_time else "decided_at", contexts, alarms)
    with open_ledger(settings).reading() as view:
        if output is None:
            export(view, filters, form, sys.stdout.buffer)
            return
        with writing_to(output) as file:
            count = export(view, filters, form, file)
    click.echo(f"Wrote {count_of(count, 'decision')} to {without_secrets(str(output))}", err=True)


@audit.command()
@click.option("--head", metavar="SEQ:HASH", help="An earlier head, kept elsewhere, that the chain must hold.")
@with_settings
@json_option
def verify(settings: "Settings", head: str | None, as_json: bool) -> None:
    """Look for tampering. The exit code is 1 if there is any."""
    from tasks.stream.audit.verify import verify

    result = verify(open_ledger(settings), head)
    emit(result, as_json, _verify_lines)
    raise click.exceptions.Exit(int(not result["ok"]))


@audit.command()
@click.option("--from-batch", type=click.IntRange(min=1), default=1, metavar="N", help="Start at this batch.")
@click.option("--to-batch", type=click.IntRange(min=1), metavar="N", help="End with this batch.")
@with_settings
@json_option
def replay(settings: "Settings", from_batch: int, to_batch: int | None, as_json: bool) -> None:
    """Recompute decisions. The exit code is 1 if any differs."""
    from tasks.stream.audit.replay import replay

    with open_ledger(settings).reading() as view:
        result = replay(settings, view, from_batch, to_batch)
    emit(result, as_json, _replay_lines)
    raise click.exceptions.Exit(int(not result["ok"]))


@audit.command()
@click.option("--older-than", metavar="AGE", help="Such as 90d.  [default: archive.after]")
@click.option("--dry-run", is_flag=True, help="Only say what would be moved and dropped.")
@click.option("--vacuum", is_flag=True, help="Then shrink the ledger on its disk. Detection waits meanwhile.")
@with_settings
@json_option
def archive(settings: "Settings", older_than: str | None, dry_run: bool, vacuum: bool, as_json: bool) -> None:
    """Move old decisions to sealed Parquet files."""
    from tasks.ledger.sealing import pruning
    from tasks.operations.health.runs import watched_run
    from tasks.operations.publishing import publish
    from tasks.stream.audit.archiving import archive_stream, with_age

    settings = with_age(settings, older_than)
    with nullcontext() if dry_run else watched_run(settings, "archive"):
        result = archive_stream(settings, ledger := open_ledger(settings), dry_run)
    emit(result, as_json, lambda _: _archive_lines(result, dry_run))
    if not dry_run and (result["segments"] or result["dropped_inputs"]):
        publish(settings, ledger)
    if vacuum and not dry_run:
        pruning.vacuum(ledger)


@audit.command()
@click.option("--reason", metavar="TEXT", required=True, help="Why, for the record.")
@with_settings
@json_option
def reanchor(settings: "Settings", reason: str, as_json: bool) -> None:
    """Accept a ledger restored from an older backup."""
    from tasks.stream.audit.verify import reanchor

    emit(reanchor(open_ledger(settings), reason), as_json, lambda _: ["The ledger's present end is the new head."])


def _show_lines(decision: "ShownDecision") -> Iterator[str]:
    from tasks.stream.audit.show import narrate

    for topic, text in narrate(decision):
        yield textwrap.fill(
            text, 110, initial_indent=f"{topic:<11}", subsequent_indent=" " * 11, break_on_hyphens=False
        )
    if earlier := decision["earlier_steps"]:
        yield f"\nThis id was also decided at step {', '.join(map(str, earlier[-10:]))}; --step shows those."


def _verify_lines(result: "Verification") -> Iterator[str]:
    if not result["ok"]:
        yield "The ledger is NOT intact:"
        yield from (f"  - {problem}" for problem in result["problems"])
        return
    yield f"The ledger is intact: {count_of(result['records'], 'record')}, {count_of(result['decisions'], 'decision')}."
    if result["archived"]:
        yield f"The archive holds the decisions up to step {result['archived']:,}, and is intact too."
    if result["inputs_dropped"]:
        yield f"The inputs up to step {result['inputs_dropped']:,} were dropped, on the record."
    for event in result["reanchored"]:
        yield f"At {event['at']}, {event['who']} accepted the loss of head {event['lost_head']}: {event['why']}"
    yield f"Head {result['head']}"


def _replay_lines(result: "ReplayResult") -> Iterator[str]:
    versions = ", ".join(map(str, result["model_versions"])) or "none"
    found = count_of(result["differences"], "difference") if result["differences"] else "no difference"
    yield f"Replayed {count_of(result['decisions'], 'decision')} (model versions: {versions}): {found}."
    if "skipped" in result:
        yield f"{count_of(result['skipped'], 'decision')} could not be replayed without the inputs that were dropped."
    yield from table([{name: str(value) for name, value in row.items()} for row in result["first"]])


def _archive_lines(result: "Archiving", dry_run: bool) -> Iterator[str]:
    move, drop, keep = ("Would move", "Would drop", "would keep") if dry_run else ("Moved", "Dropped", "keeps")
    if result["segments"]:
        size = "" if dry_run else f" ({result['bytes'] / 1e6:,.2f} MB)"
        yield f"{move} {count_of(result['decisions'], 'decision')} to {result['location']}{size}."
    else:
        yield "No decision in the live ledger is old enough to be archived."
    if result["dropped_inputs"]:
        yield f"{drop} the inputs of {count_of(result['dropped_inputs'], 'decision')}."
    yield f"The live ledger {keep} {count_of(result['live_decisions'], 'decision')}."
