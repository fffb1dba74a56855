"""Late verdicts. They change the metrics, and never a decision or the calibration pool."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import fold
from cppcoad.stream.metrics import events
from data_checks.reading import Layout, column_names, read_table
from tasks.ledger.labels import add_labels
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.lookups import LabelledStep, labels_by_id, labels_by_step
from tasks.ledger.state import State
from tasks.workspace.inputs import read_options


class LabelCounts(TypedDict):
    new: int
    corrected: int
    unchanged: int
    blank: int
    unknown_ids: list[str]


def apply_labels(settings: Settings, ledger: Ledger, path: Path) -> LabelCounts:
    """A verdict goes to the latest decision with its id. Of two verdicts on one id, the later counts."""
    verdicts, blank = _read_verdicts(settings, path)
    if not verdicts:
        raise InputError(f"Every label in {path.name} is blank. Fill in the verdicts, and send it again.")
    with ledger.writing() as writer:
        found = _look_up(writer, list(verdicts), by_id=settings.data.id is not None)
        if not found:
            raise InputError(
                f"None of the {len(verdicts):,} labelled ids in {path.name} has been decided (the first is "
                f"'{next(iter(verdicts))}'). Use the ids that `cppcoad audit export` shows."
            )
        changes = sorted((*found[id], verdicts[id]) for id in found if found[id].label != verdicts[id])
        result: LabelCounts = {
            "new": sum(old is None for _, _, old, _ in changes),
            "corrected": sum(old is not None for _, _, old, _ in changes),
            "unchanged": len(found) - len(changes),
            "blank": blank,
            "unknown_ids": [id for id in verdicts if id not in found],
        }
        if changes:
            _update_metrics(writer.state, changes)
            add_labels(writer, [(step, label) for step, _, _, label in changes], path.name, result["corrected"])
    return result


def _read_verdicts(settings: Settings, path: Path) -> tuple[dict[str, int], int]:
    """The file uses the data's own id and label columns, or `id` and `label` as `audit export` writes them."""
    data, options = settings.data, read_options(settings)
    if options.header is False:
        own = {"id", "label"} <= set(map(fold, column_names(path, type(options)())))
        options = type(options)() if own else options
    present = set(map(fold, column_names(path, options)))
    id_names = [name for name in (data.id, "id", None if data.id else "step") if name]
    id_name = next((name for name in id_names if fold(name) in present), id_names[0])
    if data.label and (fold(data.label) in present or "label" not in present):
        layout = Layout({}, id=id_name, label=data.label, normal=data.normal)
    else:
        # Class names still count under the plain heading, but 0 and 1 there mean what the export means.
        names = tuple(value for value in data.normal if value not in {"0", "1"})
        layout = Layout({}, id=id_name, label="label", normal=names)
    table = read_table(path, layout, options)
    assert table.ids is not None and table.labels is not None
    known = ~np.isnan(table.labels)
    pairs = zip(table.ids[known].tolist(), table.labels[known].astype(int).tolist(), strict=True)
    return dict(pairs), int((~known).sum())


def _look_up(view: View, ids: list[str], by_id: bool) -> dict[str, LabelledStep]:
    """Without an id column, the id is the step."""
    if by_id:
        return labels_by_id(view, ids)
    steps = [int(id) for id in ids if id.isdecimal() and len(id) < 19]
    found = {str(row.step): row for row in labels_by_step(view, steps)}
    return {id: found[id] for id in ids if id in found}


def _update_metrics(state: State, changes: list[tuple[int, int, int | None, int]]) -> None:
    """Each change is a step, whether it alarmed, its old label and its new one."""
    steps, alarm, old, new = np.array(changes, dtype=float).T
    nothing = np.zeros(len(steps))
    difference = events(alarm, new, nothing, nothing) - events(alarm, old, nothing, nothing)
    epoch = state.epochs[-1]
    weights = np.where(steps >= epoch["first_step"], epoch["terms"]["delta"] ** (state.step - steps), 0.0)
    state.totals = (state.totals + difference.sum(axis=1)).tolist()
    state.sums = (state.sums + difference @ weights).clip(min=0).tolist()
