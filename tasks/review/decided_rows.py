"""Open alarms and spot checks, as a reviewer sees them."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.names import fold
from cppcoad.rows.contexts import EVERYTHING
from tasks.ledger.bands import band_columns, without_bands
from tasks.ledger.chunks import steps_by_chunk, stored_reasons
from tasks.ledger.ledger import View
from tasks.ledger.lookups import labels_by_id
from tasks.ledger.reviewed import DecidedRow, decided_rows
from tasks.ledger.row_notes import row_notes, without_notes
from tasks.ledger.stored_inputs import inputs_at
from tasks.registry.versions import load_version
from tasks.review.items import ItemKind, ReviewItem, cells_of
from tasks.training.decided import step_id

_WHY: dict[ItemKind, str] = {
    "alarm": "It alarmed, and has no verdict yet.",
    "spot check": "It was drawn at random, whatever its score. Such rows show what the alarms miss.",
}
_FOR_LOW_POOL = " The pool is low, and takes it if it is nominal."


def decided_items(settings: Settings, view: View, kinds: Mapping[int, ItemKind], is_low: bool) -> dict[int, ReviewItem]:
    """By step. A spot check shows no reasons, which would tell the reviewer what the detector made of it."""
    rows = {row.step: row for row in decided_rows(view, list(kinds))}
    latest = labels_by_id(view, [row.id for row in rows.values() if row.id is not None])
    reasons = stored_reasons(view, sorted(step for step in kinds if kinds[step] == "alarm"))

    def id_of(row: DecidedRow) -> str:
        if settings.data.id is None:
            return str(row.step)
        return row.id if row.id is not None and latest[row.id].step == row.step else step_id(row.step)

    usual_in, items = cache(partial(_usual, settings, view)), dict[int, ReviewItem]()
    for chunk, steps in steps_by_chunk(view, sorted(kinds)):
        inputs = inputs_at(view, chunk, steps)
        shown = zip(steps, cells_of(without_bands(without_notes(inputs))), row_notes(inputs), strict=True)
        for place, (step, cells, note) in enumerate(shown):
            row, kind = rows[step], kinds[step]
            if series := chunk.body.get("series"):
                bands = {name: inputs.iloc[place][list(band_columns(name))].dropna() for name in series["features"]}
                usual: dict[str, list[float] | str] = {
                    n: list(map(float, band)) for n, band in bands.items() if len(band)
                }
            else:
                usual = usual_in(chunk.body["model_version"], row.context)
            items[step] = {
                "id": id_of(row),
                "kind": kind,
                "why": _WHY[kind] + (_FOR_LOW_POOL if is_low and kind == "spot check" else ""),
                "step": step,
                "context": None if row.context == EVERYTHING else row.context,
                "entity": row.entity,
                "time": row.time,
                "features": cells | dict.fromkeys(note["filled"] if note else ()),
                "usual": usual,
                "reasons": reasons.get(step, []),
            }
    return items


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
