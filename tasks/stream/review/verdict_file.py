"""Reading a file of verdicts: the user's own, or one that `review next`, `alarms` or `audit export` wrote."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import fold
from data_checks.reading import Layout, ReadOptions, column_names, read_table
from tasks.base.inputs import read_options
from tasks.models.history.ids import HISTORY
from tasks.models.tables.learning import step_id


class VerdictFile(NamedTuple):
    labels: dict[str, int]
    """By id, or by the number of an incident. Of two on one, the later counts."""
    blank: int
    by_incident: bool


def read_verdicts(settings: Settings, path: Path) -> VerdictFile:
    """The file uses the data's own id and label columns, or ours."""
    data, options = settings.data, _options_for(settings, path)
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
        layout = Layout({}, id=id_name, label="label", normal=tuple(sorted(set(data.normal) - {"0", "1"})))
    if fold(layout.label) == "label" and "label" in present and _in_our_words(path, options, layout):
        layout = Layout({}, id=id_name, label="label", normal=("nominal",))
    is_round = {"kind", "why", "step"} <= present
    table = read_table(path, replace(layout, features={"step": "number"}) if is_round else layout, options)
    assert table.ids is not None and table.labels is not None
    known = ~np.isnan(table.labels)
    ids = table.ids[known].tolist()
    if is_round:
        # Since the round was asked, a later batch may have brought another row with one of its ids.
        steps = table.frame["step"][known].tolist()
        ids = [step_id(int(step)) if np.isfinite(step) else HISTORY + id for id, step in zip(ids, steps, strict=True)]
    pairs = zip(ids, table.labels[known].astype(int).tolist(), strict=True)
    return VerdictFile(dict(pairs), int((~known).sum()), by_incident)


def _options_for(settings: Settings, path: Path) -> ReadOptions:
    """A file with our headings is written as we write it, whatever the data's own delimiter, header or sheet."""
    with suppress(InputError):
        headings = set(map(fold, column_names(path, ReadOptions())))
        if "label" in headings and {"id", "incident"} & headings:
            own = read_options(settings)
            if own.header is False or {"why", "peak_step", "step"} & headings or len(headings) == 2:
                return ReadOptions()
    return read_options(settings)


def _in_our_words(path: Path, options: ReadOptions, layout: Layout) -> bool:
    """A mix is refused: read as the data's classes, it would make an anomaly of every `nominal`."""
    cells = read_table(path, Layout({"label": "category"}), options).frame["label"].dropna()
    words, normal = {fold(word): word for word in cells.unique()}, set(map(fold, layout.normal))
    others = [word for folded, word in words.items() if folded not in ("anomaly", "nominal")]
    is_meant = "nominal" in words.keys() - normal if normal else len(others) < len(words)
    if others and is_meant:
        raise InputError(
            f"{path}, row {(cells == others[0]).idxmax() + 1}, column 'label': {others[0]!r} is no verdict. "
            "Write anomaly or nominal, or leave it blank."
        )
    return bool(words) and not others
