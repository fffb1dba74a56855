"""`cppcoad status`."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, open_ledger, table, with_settings
from tasks.ledger.wording.phrases import count_of, describe_cleaning, describe_promotion, describe_spot_checks
from tasks.ledger.wording.triage import describe_false_share, describe_share, describe_triage

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.operations.health.fields import StreamStatus

_ALERTS_SHOWN = 10


@click.command()
@click.option("--check", is_flag=True, help="Show only what needs a person now, alert on it, and exit 1 if any does.")
@with_settings
@json_option
def status(settings: "Settings", check: bool, as_json: bool) -> None:
    """Show the stream's state and what needs attention."""
    from tasks.operations.health.status import stream_status

    if check:
        _check(settings, as_json)
        return
    with open_ledger(settings).reading() as view:
        emit(stream_status(settings, view), as_json, _lines)


def _check(settings: "Settings", as_json: bool) -> None:
    from tasks.operations.health.runs import check_and_alert
    from tasks.operations.health.status import check_up

    check_and_alert(settings, since=time.time())
    urgent, pipeline, status = check_up(settings)
    headline = f"Stream '{settings.stream}' " + ("needs a person now:" if urgent else "needs nobody now.")
    result = status or {"healthy": False, "attention": urgent, "urgent": urgent, "stream": settings.stream, **pipeline}
    emit(result, as_json, lambda _: [headline, *(f"  - {note}" for note in urgent)])
    if urgent:
        raise click.exceptions.Exit(1)


def _lines(status: "StreamStatus") -> Iterator[str]:
    from tasks.models.kinds import kind_of
    from tasks.operations.health.status import runs_by_job

    still_open = f"has {count_of(status['open_incidents'], 'open incident')}. Its pipeline " * bool(
        status["open_incidents"]
    )
    yield f"Stream '{status['stream']}' {still_open}" + ("is healthy." if status["healthy"] else "needs attention:")
    yield from (f"  - {note}" for note in status["attention"])
    yield "\n" + kind_of(status).describe_method(status)
    if status["cleaning"]:
        yield describe_cleaning(status["cleaning"])
    if batch := status["last_batch"]:
        counts = [count_of(status["steps"], "row"), count_of(status["batches"], "batch")]
        alarms = count_of(status["metrics"]["alarms"], "alarm")
        yield f"{counts[0]} in {counts[1]}, {alarms}. Last: {batch['name']} at {batch['at']}."
        yield from (f"Warning on that batch: {check['detail']}" for check in batch["failed_checks"])
    if status["incidents"]:
        yield "Incidents: {incidents:,}, of which {open_incidents:,} open. `cppcoad alarms` lists them.".format(
            **status
        )
    yield from kind_of(status).describe_metrics(status["metrics"])
    if status["metrics"]["alarms"]:
        facts = status["false_share"]
        yield describe_false_share(facts)
        for name, share in facts["contexts"].items() if len(facts["contexts"]) > 1 else ():
            yield f"  In '{name}', about {describe_share(share, 'them')}."
        yield from describe_triage(facts)
    if status["spot_checks"]["rows"]:
        yield describe_spot_checks(status["spot_checks"])
    yield from (f"In quarantine: {held['file']}" for held in status["quarantined"])
    for alert in status["set_aside_alerts"][:_ALERTS_SHOWN]:
        yield "Set aside: the {event} alert {id}, of {at}.".format(**alert)
    if (more := len(status["set_aside_alerts"]) - _ALERTS_SHOWN) > 0:
        yield f"And {more:,} more, which --json lists."
    for job, run in runs_by_job(status["last_runs"]).items():
        yield f"The last {job} run {'succeeded' if run['succeeded'] else 'failed'} at {run['at']}."
    fresh = status["calibration_mode"] == "fresh"
    contexts = [
        {
            "context": row["context"],
            "rows": row["rows"],
            "alarms": row["alarms"],
            "queries": row["queries"],
            "twin trust": row["twin_trust"],
            "unused pool" if fresh else "pool": row["calibration_rows"],
            **({"lasts (stream rows)": row["lasts_rows"]} if fresh else {"lacking": row["rows_lacking"]}),
            "drift": ", ".join(row["drift"]) or "no",
        }
        for row in status["contexts"]
    ]
    aliases = {status["challenger"]: "challenger", status["champion"]: "champion"}
    versions = [
        {
            "version": str(row["version"]),
            "alias": aliases.get(row["version"], ""),
            "made": row["at"],
            "by": row["origin"],
            "rows": row["rows"],
            "scorer": row["scorer"],
        }
        for row in status["versions"]
    ]
    for rows in (contexts, versions):
        yield from ["", *table(rows)] if rows else ()
    yield from (f"{entry['at']}  {describe_promotion(entry)}" for entry in status["moves"])
    yield f"\nLedger head {status['ledger_head']}"
