"""Late verdicts. They change the metrics, and never a decision or the calibration pool."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import fold
from cppcoad.stream.metrics import events
from data_checks.reading import Layout, ReadOptions, column_names, read_table
from tasks.ledger.incidents import find_incident
from tasks.ledger.labels import add_labels
from tasks.ledger.ledger import Ledger, View, Writer
from tasks.ledger.lookups import LabelledStep, labels_by_id, labels_by_step, labels_of_incident
from tasks.ledger.state import State
from tasks.workspace.inputs import read_options


class LabelCounts(TypedDict):
    new: int
    corrected: int
    unchanged: int
    blank: int
    unknown_ids: list[str]


def apply_labels(settings: Settings, ledger: Ledger, path: Path) -> LabelCounts:
    """A verdict goes to the latest decision with its id, or to an incident's alarms. Of two, the later counts."""
    verdicts, blank, by_incident = _read_verdicts(settings, path)
    if not verdicts:
        raise InputError(f"Every label in {path.name} is blank. Fill in the verdicts, and send it again.")
    with ledger.writing() as writer:
        found = _alarms_of(writer, list(verdicts)) if by_incident else _look_up(writer, list(verdicts), settings)
        if not found:
            what, where = ("incidents", "alarms") if by_incident else ("ids", "audit export")
            raise InputError(
                f"None of the {len(verdicts):,} labelled {what} in {path.name} has been decided (the first is "
                f"'{next(iter(verdicts))}'). Use the {what} that `cppcoad {where}` shows."
            )
        return _record(writer, verdicts, found, path.name) | {"blank": blank}


def label_incident(ledger: Ledger, number: int, is_anomaly: bool) -> LabelCounts:
    """The verdict goes to each alarm that the incident has so far."""
    with ledger.writing() as writer:
        if not (found := _alarms_of(writer, [str(number)])):
            raise InputError(f"There is no incident {number}. `cppcoad alarms` lists them.")
        return _record(writer, {str(number): int(is_anomaly)}, found, f"a verdict on incident {number}")


def _record(writer: Writer, verdicts: dict[str, int], found: dict[str, list[LabelledStep]], origin: str) -> LabelCounts:
    rows = [(*row, verdicts[id]) for id, own in found.items() for row in own]
    changes = sorted(row for row in rows if row[2] != row[3])
    result: LabelCounts = {
        "new": sum(old is None for _, _, old, _ in changes),
        "corrected": sum(old is not None for _, _, old, _ in changes),
        "unchanged": len(rows) - len(changes),
        "blank": 0,
        "unknown_ids": [id for id in verdicts if id not in found],
    }
    if changes:
        _update_metrics(writer.state, changes)
        add_labels(writer, [(step, label) for step, _, _, label in changes], origin, result["corrected"])
    return result


def _read_verdicts(settings: Settings, path: Path) -> tuple[dict[str, int], int, bool]:
    """The verdicts, how many were blank, and whether they are on incidents.

    The file uses the data's own id and label columns, or those that `audit export` or `alarms` writes.
    """
    data, options = settings.data, read_options(settings)
    if options.header is False:
        headings = set(map(fold, column_names(path, type(options)())))
        own = "label" in headings and {"id", "incident"} & headings
        options = type(options)() if own else options
    present = set(map(fold, column_names(path, options)))
    id_names = [name for name in (data.id, "id", None if data.id else "step") if name]
    id_name = next((name for name in id_names if fold(name) in present), id_names[0])
    # An export of decisions has the column `incident` too, and there each row speaks for itself.
    if by_incident := "incident" in present and ("peak_step" in present or fold(id_name) not in present):
        id_name = "incident"
    if data.label and (fold(data.label) in present or "label" not in present):
        layout = Layout({}, id=id_name, label=data.label, normal=data.normal)
    else:
        # Class names still count under the plain heading, but 0 and 1 there mean what the export means.
        names = tuple(value for value in data.normal if value not in {"0", "1"})
        if "label" in present and _in_our_words(path, options):
            names = ("nominal",)
        layout = Layout({}, id=id_name, label="label", normal=names)
    table = read_table(path, layout, options)
    assert table.ids is not None and table.labels is not None
    known = ~np.isnan(table.labels)
    pairs = zip(table.ids[known].tolist(), table.labels[known].astype(int).tolist(), strict=True)
    return dict(pairs), int((~known).sum()), by_incident


def _in_our_words(path: Path, options: ReadOptions) -> bool:
    words = set(map(fold, read_table(path, Layout({"label": "category"}), options).frame["label"].dropna().unique()))
    return bool(words) and words <= {"anomaly", "nominal"}


def _look_up(view: View, ids: list[str], settings: Settings) -> dict[str, list[LabelledStep]]:
    """Without an id column, the id is the step."""
    if settings.data.id is not None:
        return {id: [row] for id, row in labels_by_id(view, ids).items()}
    found = {str(row.step): row for row in labels_by_step(view, list(map(int, _numbers(ids))))}
    return {id: [found[id]] for id in ids if id in found}


def _alarms_of(view: View, numbers: list[str]) -> dict[str, list[LabelledStep]]:
    incidents = {number: find_incident(view, int(number)) for number in _numbers(numbers) if number == str(int(number))}
    return {number: labels_of_incident(view, incident) for number, incident in incidents.items() if incident}


def _numbers(texts: list[str]) -> list[str]:
    return [text for text in texts if text.isdecimal() and len(text) < 19]


def _update_metrics(state: State, changes: list[tuple[int, int, int | None, int]]) -> None:
    """Each change is a step, whether it alarmed, its old label and its new one."""
    steps, alarm, old, new = np.array(changes, dtype=float).T
    nothing = np.zeros(len(steps))
    difference = events(alarm, new, nothing, nothing) - events(alarm, old, nothing, nothing)
    epoch = state.epochs[-1]
    weights = np.where(steps >= epoch["first_step"], epoch["terms"]["delta"] ** (state.step - steps), 0.0)
    state.totals = (state.totals + difference.sum(axis=1)).tolist()
    state.sums = (state.sums + difference @ weights).clip(min=0).tolist()
