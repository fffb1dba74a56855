"""What `init` writes for rows with a time: whether they are series, and when an incident ends."""

from typing import Any, TypedDict

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.presets import PRESETS
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import gap_for
from cppcoad.series.counters import with_counters
from cppcoad.series.fitting import fit_series
from cppcoad.series.model import require_few_entities
from cppcoad.series.recognition import recognise
from cppcoad.series.rules import rules_for
from tasks.base.inputs import Inputs
from tasks.models.history.reading import History
from tasks.models.series.inputs import SeriesInputs


class SeriesChoice(TypedDict):
    enabled: bool
    why: str


def choose_series(
    values: dict[str, Any], settings: Settings, history: History, may_switch: bool
) -> tuple[SeriesChoice, dict[str, str]]:
    """Changes `values`, from which `settings` were built. Also returns the columns that it leaves out, with why.

    Who has chosen a method, a scorer or a source of calibration rows wants a table.
    """
    data, table, inputs = settings.data, history.table, Inputs.of_settings(settings)
    may_switch &= settings.model.score == PRESETS["recommended"].score and not settings.sources.nominal.kind
    forced = settings.series.enabled if "enabled" in settings.series.model_fields_set or not may_switch else None
    forced = True if forced is None and settings.series.metrics else forced
    rows = table.frame, table.microseconds, inputs.features, inputs.context_spec, history.is_anomaly
    found = recognise(*rows, entity=data.entity, metric=data.metric, forced=forced)
    features = found.features(inputs.features)
    if not features:
        raise InputError(
            "Series are made of numbers, and no column was taken as one. Name it with --set data.features.NAME=number, "
            "or keep only the rows that hold numbers."
        )
    keys = {role: name for role, name in (("entity", found.entity), ("metric", found.metric)) if name}
    values["data"] = {name: value for name, value in values["data"].items() if name != "features"} | keys
    values["data"]["features"] = features
    series = {"enabled": found.is_series}
    if found.is_series:
        require_few_entities(len(ContextSpec(found.entity).assign(table.frame).keys), settings.series.max_entities)
        series |= settings.series.model_dump(include={"algorithm", "timezone", "margin"})
    values["series"] = series | (values.get("series") or {}) | {"enabled": found.is_series}
    gap = settings.incidents.gap or _as_duration(gap_for(found.step, found.is_series))
    values["incidents"] = (values.get("incidents") or {}) | {"gap": gap}
    if found.is_series and settings.series.algorithm > 1:
        values["incidents"] |= settings.incidents.model_dump(include={"accept_after", "silent_after"})
    why = found.conclusion if forced is not None else f"{found.conclusion} The setting series.enabled overrides this."
    dropped = [name for name in inputs.features if name not in (*features, *keys.values())]
    return {"enabled": found.is_series, "why": why}, dict.fromkeys(dropped, "text, and a series is made of numbers")


def add_counters(values: dict[str, Any], settings: Settings, history: History, left_out: dict[str, Kind]) -> list[str]:
    """Gives each counter a rule in `values`, and makes features of those that were left out. Returns their names.

    One that always gains the same, such as a row's number, stays out. So does any in a long file's other columns.
    """
    inputs, frame, times = SeriesInputs.of_settings(settings), history.table.frame, history.table.microseconds
    keys = [frame[name] for name in inputs.spec.key_columns] or np.zeros(len(frame))
    gains = frame[list(left_out)].groupby(keys, dropna=False).diff()
    more = {name: kind for name, kind in left_out.items() if gains[name].nunique() > 1 and not inputs.spec.metric}
    model = fit_series(frame, times, {**inputs.features, **more}, inputs.context_spec, inputs.spec)
    rules = with_counters(model, model.prepare(frame, times))
    values["data"]["features"] |= {
        name: more[name] for name, said in zip(more, rules_for(rules, more), strict=True) if said.get("counter")
    }
    found = [name for name, rule in rules.items() if rule != inputs.spec.metrics.get(name)]
    for name in found:
        values["series"].setdefault("metrics", {}).setdefault(name, {})["counter"] = True
    return found


def _as_duration(seconds: int) -> str:
    unit, size = next(each for each in (("d", 86400), ("h", 3600), ("m", 60), ("s", 1)) if seconds % each[1] == 0)
    return f"{seconds // size}{unit}"
