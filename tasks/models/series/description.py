"""A model of series, its batches and its decisions, in words."""

from collections.abc import Iterator
from typing import NotRequired

from configs.settings import Settings
from cppcoad.evaluation.figures import SeriesMetrics
from cppcoad.series import METHOD, RULE
from cppcoad.series.model import SeriesModel, SeriesSummary
from cppcoad.series.past import most_entities
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import BATCH
from tasks.ledger.records.models import ModelRecord
from tasks.ledger.records.stream import BatchSummary, StoredSeries
from tasks.ledger.wording.phrases import count_of, describe_band, describe_guarantee, describe_reason
from tasks.ledger.wording.times import describe_duration
from tasks.ledger.wording.triage import describe_sampled
from tasks.models.protocol import BatchText, ModelText, ShownDecision

_NEAR_LIMIT = 0.8
_SCALES = {
    1: "A score of 0 is the centre of recent values, and 1 the fence beyond their range, with a margin of {margin:g}.",
    2: "Under algorithm 2, a score of 0 is just what was expected. The margin was {margin:g}.",
}


class SeriesDetails(ShownDecision):
    series: StoredSeries
    usual: dict[str, list[float]]
    """The band of each feature that had a value and a past."""
    rates: NotRequired[list[str]]
    """The counters among them, whose bands are of their gain in a second."""


def describe_model(model: ModelRecord) -> ModelText:
    expectations = _describe_backtest(model["trial"]["series"], model["trial"]["planted_anomalies"])
    sampled = [describe_sampled(model["sampled"], "incident")] if "sampled" in model else []
    return ModelText([_describe_history(model["series"])], [*sampled, *expectations])


def describe_batch(batch: BatchSummary) -> BatchText:
    notes = list(_describe_unjudged(batch))
    # New entities and a few late rows are the ordinary life of such a stream.
    is_grave = 2 * batch["without_guarantee"] > batch["rows"] or "misdated_rows" in batch or "turned_away_rows" in batch
    return BatchText([], [*batch.get("notices", ()), *notes], notes if is_grave else [], [])


def limit_notes(settings: Settings, view: View, model: ModelRecord) -> list[str]:
    most, batch = most_entities(settings.series.max_entities, model["series"]["features"]), view.newest(BATCH)
    count = view.state.entities - (batch.body.get("idle_entities", 0) if batch else 0)
    if count < _NEAR_LIMIT * most:
        return []
    near = f"The stream has {count:,} entities, and room for {most:,}."
    if model["series"].get("algorithm", 1) > 1:
        return [f"{near} Beyond that, the rows of new ones may go unjudged. Raise series.max_entities."]
    return [
        f"{near} Beyond that, a file with a new one is quarantined. Raise series.max_entities, or set "
        "series.algorithm to 2 and train, so that entities expire."
    ]


def describe_waiting(settings: Settings, model: SeriesModel) -> Iterator[str]:
    """Of settings that differ from those by which the champion decides."""
    names = ("algorithm", "timezone", "margin") if settings.series.enabled else ()
    if changed := [f"series.{name}" for name in names if getattr(settings.series, name) != getattr(model.spec, name)]:
        yield (
            f"The change to {' and '.join(changed)} has no effect yet, since the champion was trained before it. "
            "Run `cppcoad train`, and then `cppcoad promote`."
        )


def narrate(d: SeriesDetails) -> Iterator[tuple[str, str]]:
    sign, result = ("≥", "ALARM") if d["alarm"] else ("<", "No alarm")
    bar = 1 / d["threshold"] - 1
    yield "Decision", f"{result} for row {d['id']} of {d['time']}, since its score {d['score']:.4g} {sign} {bar:.4g}."
    bands = (
        f"{name} {describe_band(band)}" + " a second" * (name in d.get("rates", ()))
        for name, band in d["usual"].items()
    )
    yield "Usual", ", ".join(bands) or "Not known yet."
    scale = _SCALES[d["series"].get("algorithm", 1)].format_map(d["series"])
    yield "Model", f"Version {d['model']['version']} compared it with the past of its own series. {scale}"
    if d["reasons"]:
        yield "Drivers", "; ".join(map(describe_reason, d["reasons"]))
    yield "Guarantee", f"{d['guarantee']} ({METHOD}): {describe_guarantee(d['guarantee'], RULE)}."


def _describe_history(series: SeriesSummary) -> str:
    step = series["step_seconds"]
    pace = "" if step is None else f", a row every {describe_duration(step)}" if step >= 1 else ", many rows a second"
    entities, features = count_of(series["entities"], "entity"), count_of(series["features"], "feature")
    features += " for each metric" * bool(series["metric"])
    return (
        f"The history has {entities} with {features}{pace}. "
        f"Days follow the clocks of {series['timezone']}, and the margin is {series['margin']:g}."
        + f" It uses algorithm {series.get('algorithm')}."
        * (series.get("algorithm", 1) > 1)
    )


def _describe_backtest(metrics: SeriesMetrics, planted: bool) -> Iterator[str]:
    days = metrics["days"] or 0
    span = f" ({days:,.1f} days)" if days >= 1 else ""
    opened = f"In time order, {count_of(metrics['rows'], 'later row')} of the history{span} open"
    opened += f" {count_of(metrics['incidents'], 'incident')}"
    caught = f"It catches {metrics['caught']:,} of {metrics['anomalies']:,}"
    if planted:
        yield f"{opened}. No label says which are false."
        yield f"{caught} made-up anomalies. Real ones may be far harder to see."
    else:
        yield f"{opened}, of which {metrics['false_incidents']:,} had no labelled anomaly."
        yield f"{caught} labelled anomalies, each a run of rows."


def _describe_unjudged(batch: BatchSummary) -> Iterator[str]:
    late, misdated = batch.get("late_rows", 0), batch.get("misdated_rows", 0)
    if misdated:
        yield (
            f"In {batch['name']}, {count_of(misdated, 'row')} could not be judged, for a time that is ten years or "
            "more from the rest. Check the sender's clock."
        )
    if late > misdated:
        yield (
            f"In {batch['name']}, {count_of(late - misdated, 'row')} had no time, or an earlier one than rows that "
            "were decided before. Send rows oldest first."
        )
    if turned_away := batch.get("turned_away_rows", 0):
        yield (
            f"In {batch['name']}, {count_of(turned_away, 'row')} of new entities could not be judged, since the stream "
            "is at its limit. Check that the entity column names series, or raise series.max_entities."
        )
    if blind := batch["without_guarantee"] - late - turned_away:
        yield f"In {batch['name']}, {count_of(blind, 'row')} could not alarm, for lack of a value or of a past."
