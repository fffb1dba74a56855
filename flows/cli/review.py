"""`cppcoad review` and `cppcoad label`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cppcoad.errors import InputError
from flows.cli.common import emit, input_table, json_option, open_ledger, with_settings
from tasks.ledger.wording.phrases import count_of, describe_spot_checks
from tasks.ledger.wording.triage import false_share_lines

if TYPE_CHECKING:
    from configs.settings import Settings
    from cppcoad.review.recall import StreamRecall
    from tasks.stream.review.labelling import LabelCounts
    from tasks.stream.review.queue import ReviewQueue

_NOUNS = {"history": "history row", "alarm": "open alarm", "spot check": "spot check"}


@click.group()
def review() -> None:
    """Find the rows most worth a verdict."""


@review.command("next")
@click.option("--count", type=click.IntRange(1, 10_000), default=25, show_default=True, help="How many rows.")
@with_settings
@json_option
def next_rows(settings: "Settings", count: int, as_json: bool) -> None:
    """Print, as CSV, history rows, a sample of alarms and spot checks, each with why it is asked.

    Write anomaly or nominal in the column `label`, and give the file to `cppcoad label`.
    """
    from tasks.stream.audit.export import review_items_as_csv
    from tasks.stream.review.queue import review_queue

    queue = review_queue(settings, open_ledger(settings), count)
    if as_json:
        emit(queue, as_json, lambda _: ())
        return
    click.echo(review_items_as_csv(queue["items"]).encode(), nl=False)
    for line in _queue_lines(settings, queue):
        click.echo(line, err=True)


@click.command()
@click.argument("file", type=input_table, required=False)
@click.option("--id", metavar="ID", help="In place of a file: one verdict for this row.")
@click.option("--incident", type=int, metavar="N", help="In place of a file: one verdict for all its alarms.")
@click.option("--anomaly/--nominal", "is_anomaly", default=None, help="The verdict on that row or incident.")
@click.option("--undo", is_flag=True, help="Take the verdict on that row or incident back.")
@with_settings
@json_option
def label(
    settings: "Settings",
    file: Path | str | None,
    id: str | None,
    incident: int | None,
    is_anomaly: bool | None,
    undo: bool,
    as_json: bool,
) -> None:
    """Take verdicts on decided rows, history rows or incidents."""
    from tasks.base.locations import fetched_one
    from tasks.models.kinds import kind_of_stream
    from tasks.operations.health.status import current_metrics
    from tasks.operations.publishing import publish
    from tasks.stream.review.labelling import apply_labels, give_verdict, label_incident
    from tasks.stream.review.sampling import false_share_facts
    from tasks.stream.review.spot_checks import recall_by_spot_checks

    subjects, verdicts = sum(each is not None for each in (file, id, incident)), (is_anomaly is not None) + undo
    if subjects != 1 or verdicts != (file is None):
        raise InputError("Name a FILE of verdicts, or else give --id ID or --incident N with --anomaly or --nominal.")
    ledger, verdict = open_ledger(settings), None if is_anomaly is None else int(is_anomaly)
    if file is not None:
        with fetched_one(file) as path:
            result = apply_labels(settings, ledger, path)
    elif incident is not None:
        result = label_incident(settings, ledger, incident, verdict)
    else:
        result = give_verdict(settings, ledger, str(id), verdict)
    with ledger.reading() as view:
        metrics, spot_checks, has_rows = current_metrics(view.state), recall_by_spot_checks(view), view.state.step > 0
        figures = list(kind_of_stream(settings, view).describe_metrics(metrics))
        sampled = false_share_facts(settings, view)
    # Publishing would wait for the batch, and it has nothing to say before any row is decided.
    if has_rows and not result["queued"]:
        publish(settings, ledger)
    lines = [*_label_lines(result, spot_checks), *figures, *(false_share_lines(sampled) if metrics["alarms"] else ())]
    emit({**result, "metrics": metrics, "false_share": sampled, "spot_checks": spot_checks}, as_json, lambda _: lines)


def _queue_lines(settings: "Settings", queue: "ReviewQueue") -> Iterator[str]:
    if kinds := Counter(item["kind"] for item in queue["items"]):
        listed = ", ".join(count_of(count, _NOUNS[kind]) for kind, count in kinds.items())
        yield f"{listed}. Write anomaly or nominal in the column `label`, then run `cppcoad label FILE`."
    else:
        yield "Nothing needs a verdict now."
    if settings.learning_is_off:
        yield "review.learn is false, so no history rows are offered, and training learns nothing from verdicts."


def _label_lines(result: "LabelCounts", spot_checks: "StreamRecall") -> Iterator[str]:
    yield "Verdicts: {new:,} new, {corrected:,} corrected, {unchanged:,} unchanged, {blank:,} blank.".format(**result)
    if result["on_history"]:
        yield f"History rows: {result['on_history']:,}. They count from the next `cppcoad retrain` or `train`."
    if result["queued"]:
        yield "A batch is being decided. The verdicts are saved, and enter the ledger when it ends."
    if unknown := result["unknown_ids"]:
        yield f"Warning: {count_of(len(unknown), 'id')} not decided yet, such as '{unknown[0]}'. Send those later."
    if spot_checks["rows"]:
        yield describe_spot_checks(spot_checks)
