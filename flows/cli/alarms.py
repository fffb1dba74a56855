"""`cppcoad alarms`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, open_ledger, printable, table, with_settings
from tasks.ledger.wording.incidents import describe_why

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.stream.review.incidents import IncidentList, ListedIncident

_SHOWN = 20
_VERDICTS = {None: "", 0: "nominal", 1: "anomaly"}


@click.command()
@click.option(
    "--since",
    metavar="WHEN",
    help="today, yesterday, 24h, 7d or a UTC date, by the rows' own time. Open ones always show.",
)
@click.option("--entity", metavar="NAME", help="Only this entity.")
@click.option("--held-back", is_flag=True, help="Only those that triage has held back.")
@click.option(
    "--limit", type=click.IntRange(min=1), help=f"At most this many.  [default: {_SHOWN} in a table without --since]"
)
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True)
@with_settings
@json_option
def alarms(
    settings: "Settings",
    since: str | None,
    entity: str | None,
    held_back: bool,
    limit: int | None,
    form: str,
    as_json: bool,
) -> None:
    """List recent incidents with their reasons, the last to open first. Times are in UTC.

    Where rows have no time, each alarm is listed by itself.
    """
    from tasks.stream.audit.export import incidents_as_csv
    from tasks.stream.review.incidents import recent_incidents

    form = "json" if as_json else form
    with open_ledger(settings).reading() as view:
        result = recent_incidents(
            settings, view, limit or (_SHOWN if form == "table" and not since else None), since, entity, held_back
        )
        archived = view.archive.newest["until"] if view.archive.newest else None
    if form == "csv":
        click.echo(incidents_as_csv(result["incidents"]), nl=False)
    else:
        emit(result, form == "json", lambda _: _lines(settings, result, bool(since or entity or held_back), archived))


def _lines(settings: "Settings", result: "IncidentList", filtered: bool, archived_until: str | None) -> Iterator[str]:
    if result["incidents"]:
        yield from _table_lines(result["incidents"], settings.data.entity is not None)
    elif filtered:
        yield "No incident matches. `cppcoad alarms` alone lists the latest."
    else:
        yield "Nothing has alarmed lately." if archived_until else "Nothing has alarmed."
    if result["more"]:
        yield "There are older ones. Add --since or --limit."
    elif archived_until:
        yield f"Decisions up to {archived_until} are archived. `cppcoad audit export --alarms` lists their alarms too."


def _table_lines(incidents: "list[ListedIncident]", has_entities: bool) -> Iterator[str]:
    has_outcomes = any(each["outcome"] for each in incidents)
    all_told = all(each["notify"] for each in incidents)
    rows = [
        {
            **({"incident": str(each["incident"])} if each["incident"] else {"id": each["id"]}),
            "entity" if each["incident"] or has_entities else "context": each["entity"],
            "start": each["start"],
            "end": "open" if each["open"] else each["end"],
            **({"outcome": each["outcome"]} if has_outcomes else {}),
            "alarms": each["alarms"],
            "peak step": str(each["peak_step"]) if each["alarms"] else None,
            "verdict": _VERDICTS[each["label"]] or None,
            **({} if all_told else {"triage": "notified" if each["notify"] else "held back"}),
        }
        for each in incidents
    ]
    reasons = ["why", *(printable(describe_why(each)) for each in incidents)]
    yield from (f"{line}  {why}" for line, why in zip(table(rows), reasons, strict=True))
