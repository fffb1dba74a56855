"""Open alarms and spot checks, as a reviewer sees them."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial

from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from cppcoad.names import fold
from cppcoad.rows.contexts import EVERYTHING
from tasks.ledger.decisions.bands import band_columns, without_bands
from tasks.ledger.decisions.chunks import has_inputs, steps_by_chunk, stored_reasons
from tasks.ledger.decisions.lookups import labels_by_id
from tasks.ledger.decisions.row_notes import row_notes, without_notes
from tasks.ledger.decisions.stored_inputs import inputs_at
from tasks.ledger.ledger import View
from tasks.ledger.records.stream import StoredSeries
from tasks.ledger.verdicts.reviewed import DecidedRow, decided_rows
from tasks.models.loading import load_version
from tasks.models.tables.decided import step_id
from tasks.stream.review.items import Cells, ItemKind, ReviewItem, RowValues, cells_of

_WHY: dict[ItemKind, str] = {
    "alarm": "It alarmed, and has no verdict yet.",
    "spot check": "It was drawn at random, whatever its score. Such rows show what the alarms miss.",
}
_FOR_LOW_POOL = " The pool is low, and takes it if it is nominal."


def decided_items(
    settings: Settings, view: View, kinds: Mapping[int, ItemKind], is_low: bool, with_values: bool
) -> dict[int, ReviewItem]:
    """By step. A spot check shows no reasons, which would tell the reviewer what the detector made of it."""
    rows = list(decided_rows(view, list(kinds)))
    latest = labels_by_id(view, [row.id for row in rows if row.id is not None])
    values = row_values(settings, view, rows if with_values else [], [step for step in kinds if kinds[step] == "alarm"])

    def id_of(row: DecidedRow) -> str:
        if settings.data.id is None:
            return str(row.step)
        return row.id if row.id is not None and latest[row.id].step == row.step else step_id(row.step)

    return {
        row.step: {
            "id": id_of(row),
            "kind": kinds[row.step],
            "why": _WHY[kinds[row.step]] + (_FOR_LOW_POOL if is_low and kinds[row.step] == "spot check" else ""),
            "step": row.step,
            "context": None if row.context == EVERYTHING else row.context,
            "entity": row.entity,
            "time": row.time,
            **values.get(row.step, RowValues(features={}, usual={}, reasons=[])),
        }
        for row in rows
    }


def values_at(settings: Settings, view: View, step: int, with_reasons: bool = False) -> RowValues:
    if not (rows := list(decided_rows(view, [step]))):
        raise InputError(f"There is no step {step:,}; the stream has {view.state.step:,}.")
    if not has_inputs(view, step):
        return RowValues(features={}, usual={}, reasons=[])
    return row_values(settings, view, rows, [step] if with_reasons else [])[step]


def row_values(
    settings: Settings, view: View, rows: Sequence[DecidedRow], explained: Collection[int]
) -> dict[int, RowValues]:
    """By step. A value that was filled in was never measured, so it shows as missing."""
    contexts, usual_in = {row.step: row.context for row in rows}, cache(partial(_usual, settings, view))
    reasons, values = stored_reasons(view, sorted(contexts.keys() & explained)), dict[int, RowValues]()
    for chunk, steps in steps_by_chunk(view, sorted(contexts)):
        inputs = without_notes(stored := inputs_at(view, chunk, steps))
        names = list(without_bands(inputs))
        for step, cells, note in zip(steps, cells_of(inputs), row_notes(stored), strict=True):
            series = chunk.body.get("series")
            values[step] = {
                "features": {name: None if note and name in note["filled"] else cells[name] for name in names},
                "usual": _bands(series, cells) if series else usual_in(chunk.body["model_version"], contexts[step]),
                "reasons": reasons.get(step, []),
            }
    return values


def _bands(series: StoredSeries, cells: Cells) -> dict[str, list[float] | str]:
    bands = {name: [cells[column] for column in band_columns(name)] for name in series["features"]}
    return {name: [float(edge or 0) for edge in band] for name, band in bands.items() if None not in band}


def _usual(settings: Settings, view: View, version: int, context: str) -> dict[str, list[float] | str]:
    """A verdict needs no model, so a row is shown without this if its own cannot be loaded."""
    usual: dict[str, list[float] | str] = {}
    with suppress(CppcoadError):
        model = load_version(settings, view, version).table_model
        own, features = model.context_model(fold(context)), model.features
        usual |= zip(features.numeric, own.nominal_quantiles[[0, 2]].T.tolist(), strict=True)
        modes = zip(features.vocabularies.items(), own.nominal_modes, strict=True)
        usual |= {name: words[mode] for (name, words), mode in modes}
    return usual
