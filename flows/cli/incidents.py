"""`cppcoad incident` and `cppcoad entity`."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, open_ledger, with_settings
from tasks.ledger.wording.incidents import describe_action

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.stream.detection.actions import Acted

_reason_option = click.option("--reason", metavar="TEXT", default="", help="Why, for the record.")


@click.group()
def incident() -> None:
    """Accept a lasting change as the new normal."""


@incident.command()
@click.argument("number", type=int)
@_reason_option
@with_settings
@json_option
def accept(settings: "Settings", number: int, reason: str, as_json: bool) -> None:
    """Close an open incident, and take what its metrics do now as usual."""
    from tasks.stream.detection.actions import accept_incident

    _act(settings, as_json, accept_incident, number, reason)


@click.group()
def entity() -> None:
    """Say that a host or other entity is gone, or has a new name."""


@entity.command()
@click.argument("name")
@_reason_option
@with_settings
@json_option
def retire(settings: "Settings", name: str, reason: str, as_json: bool) -> None:
    """Close its incidents, free its past, and expect no more rows of it."""
    from tasks.stream.detection.actions import retire_entity

    _act(settings, as_json, retire_entity, name, reason)


@entity.command()
@click.argument("old")
@click.argument("new")
@_reason_option
@with_settings
@json_option
def rename(settings: "Settings", old: str, new: str, reason: str, as_json: bool) -> None:
    """Let the rows of NEW go on from the past of OLD."""
    from tasks.stream.detection.actions import rename_entity

    _act(settings, as_json, rename_entity, old, new, reason)


def _act(settings: "Settings", as_json: bool, action: Callable[..., "Acted"], *arguments: int | str) -> None:
    from tasks.operations.publishing import publish

    ledger = open_ledger(settings)
    acted = action(settings, ledger, *arguments)
    publish(settings, ledger)
    emit(acted, as_json, _lines)


def _lines(acted: "Acted") -> Iterator[str]:
    action = acted["action"]
    yield f"{describe_action(action)}."
    if action.get("moves_past") is False:
        yield f"{action['to']} keeps its own past, since it has an open incident or has been sending for a week."
    for each in acted["incidents"] if action["action"] != "accept" else ():
        yield f"Incident {each['incident']} " + ("stays open under the new name." if each["open"] else "is closed.")
