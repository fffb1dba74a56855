"""Taking verdicts on decisions, incidents and history rows. Each is saved at once, and then entered."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import tidy
from tasks.base.inputs import Inputs
from tasks.ledger.database.opening import LedgerBusyError
from tasks.ledger.decisions import lookups
from tasks.ledger.decisions.lookups import LabelledStep
from tasks.ledger.entities.incidents import find_incident
from tasks.ledger.ledger import Ledger, View, now, who
from tasks.ledger.records.stream import HistoryVerdict, VerdictOrigin
from tasks.ledger.verdicts import history_verdicts
from tasks.models.history.ids import HISTORY, is_place, keys_of_ids
from tasks.stream.review.drawn import drawn_keys
from tasks.stream.review.entry import enter_waiting_verdicts, standing_labels
from tasks.stream.review.spool import Verdicts, spool, waiting_labels, waiting_on_history
from tasks.stream.review.verdict_file import read_verdicts

PATIENCE = 2.0
"""How many seconds a verdict waits for another writer, before it is left for that one to enter."""
_Found = dict[str, list[LabelledStep]]


class LabelCounts(TypedDict):
    new: int
    corrected: int
    unchanged: int
    blank: int
    unknown_ids: list[str]
    on_history: int
    queued: bool
    """They are saved, and enter the ledger when the batch that is being decided ends."""


def apply_labels(settings: Settings, ledger: Ledger, path: Path) -> LabelCounts:
    """A verdict goes to the latest decision with its id, or else to the history row; or to an incident's alarms."""
    given, blank, by_incident = read_verdicts(settings, path)
    if not given:
        raise InputError(f"Every label in {path.name} is blank. Fill in the verdicts, and send it again.")
    found, on_history = _look_up(settings, ledger, given, by_incident)
    if len(found) + len(on_history) < len(given):
        # The rest may be in the batch that is being decided. Verdicts that have found their rows wait little for that.
        with suppress(LedgerBusyError), ledger.locked(PATIENCE if found or on_history else None):
            found, on_history = _look_up(settings, ledger, given, by_incident)
    if not found and not on_history:
        what, where = ("incidents", "`cppcoad alarms`") if by_incident else ("ids", "`cppcoad audit export`")
        raise InputError(
            f"None of the {len(given):,} labelled {what} in {path.name} has been decided (the first is "
            f"'{next(iter(given))}'). Use the {what} that {where} shows.{'' if by_incident else _hint(settings)}"
        )
    return _save(settings, ledger, given, found, on_history, path.name, None, PATIENCE) | {"blank": blank}


def give_verdict(
    settings: Settings,
    ledger: Ledger,
    id: str,
    label: int | None,
    by: str | None = None,
    origin: str = "a single verdict",
    patience: float = PATIENCE,
) -> LabelCounts:
    """A label of None takes the row's verdict back."""
    given = {tidy(id): label}
    found, on_history = _look_up(settings, ledger, given, by_incident=False)
    if not found and not on_history:
        raise InputError(f"No row has the id '{id}'. Use one that `cppcoad review next` shows.{_hint(settings)}")
    return _save(settings, ledger, given, found, on_history, origin, by, patience)


def label_incident(
    settings: Settings,
    ledger: Ledger,
    number: int,
    label: int | None,
    by: str | None = None,
    patience: float = PATIENCE,
) -> LabelCounts:
    """The verdict goes to each alarm that the incident has so far."""
    given = {str(number): label}
    if not (found := _look_up(settings, ledger, given, by_incident=True)[0]):
        raise InputError(f"There is no incident {number}. `cppcoad alarms` lists them.")
    if not found[str(number)]:
        raise InputError(
            f"Incident {number} is a silence, and has no row to judge. `cppcoad incident accept` closes it."
        )
    return _save(settings, ledger, given, found, {}, f"a verdict on incident {number}", by, patience)


def _save(
    settings: Settings,
    ledger: Ledger,
    given: Mapping[str, int | None],
    found: _Found,
    on_history: dict[str, HistoryVerdict],
    origin: str,
    by: str | None,
    patience: float,
) -> LabelCounts:
    waiting = waiting_labels(settings)
    rows = {row.step: (waiting.get(row.step, row.label), given[id]) for id, own in found.items() for row in own}
    pairs = list(rows.values())
    if on_history:
        with ledger.reading() as view:
            before = standing_labels([*history_verdicts(view), *waiting_on_history(settings)])
        pairs += [(before.get(verdict.key), verdict.label) for verdict in on_history.values()]
    by_step = {step: label for step, (_, label) in rows.items()}
    source: VerdictOrigin = {"name": origin, "who": by or who(), "given_at": now()}
    path = spool(settings, Verdicts(source, by_step, list(on_history.values())))
    enter_waiting_verdicts(settings, ledger, patience)
    return {
        "new": sum(old is None and new is not None for old, new in pairs),
        "corrected": sum(old is not None and new != old for old, new in pairs),
        "unchanged": sum(old == new for old, new in pairs),
        "blank": 0,
        "unknown_ids": [id for id in given if id not in found and id not in on_history],
        "on_history": len(on_history),
        "queued": path.exists(),
    }


def _look_up(
    settings: Settings, ledger: Ledger, given: Mapping[str, int | None], by_incident: bool
) -> tuple[_Found, dict[str, HistoryVerdict]]:
    with ledger.reading() as view:
        if by_incident:
            return _alarms_of(view, list(given)), {}
        found = _decisions_of(view, list(given), settings)
    others = [id for id in given if id not in found]
    if not (others and settings.learns):
        return found, {}
    signature, drawn = Inputs.of_settings(settings).signature, set(drawn_keys(settings))
    keys = keys_of_ids(settings, others)
    return found, {
        id: HistoryVerdict(id.removeprefix(HISTORY), key, signature, given[id], key in drawn)
        for id, key in keys.items()
    }


def _decisions_of(view: View, ids: list[str], settings: Settings) -> _Found:
    """`step:N` names any decision. Without an id column, so does N."""
    found: _Found = {}
    if settings.data.id is not None:
        # The console sends these one at a time, and must not search the archive for each.
        ours = [id for id in ids if id.startswith(("step:", HISTORY)) or is_place(id)]
        rows_by_id = lookups.labels_by_id(view, ours) | lookups.all_labels_by_id(view, list(set(ids) - set(ours)))
        found = {id: [row] for id, row in rows_by_id.items()}
        # Our CSV puts a quote before an id that a spreadsheet would take for a formula.
        quoted = [id[1:] for id in ids if id.startswith("'") and id not in found]
        found |= {f"'{id}": [row] for id, row in lookups.all_labels_by_id(view, quoted).items()}
    named = (id for id in ids if id not in found and (settings.data.id is None or id.startswith("step:")))
    steps = {id: step for id in named if (step := _number(id.removeprefix("step:")))}
    rows = {row.step: row for row in lookups.labels_by_step(view, list(steps.values()))}
    return found | {id: [rows[step]] for id, step in steps.items() if step in rows}


def _alarms_of(view: View, numbers: list[str]) -> _Found:
    incidents = {text: find_incident(view, _number(text)) for text in numbers}
    return {text: lookups.labels_of_incident(view, incident) for text, incident in incidents.items() if incident}


def _number(text: str) -> int:
    """0 unless it is a whole number, plainly written."""
    return int(text) if text.isdecimal() and len(text) < 19 and text == str(int(text)) else 0


def _hint(settings: Settings) -> str:
    return " History rows take verdicts only where review.learn is true." if settings.learning_is_off else ""
