"""A model of series, its batches and its decisions, in words."""

from collections.abc import Iterator

from cppcoad.evaluation.figures import SeriesMetrics
from cppcoad.series import METHOD, RULE
from cppcoad.series.model import SeriesSummary
from tasks.ledger.records.models import ModelRecord
from tasks.ledger.records.stream import BatchSummary, StoredSeries
from tasks.ledger.wording.phrases import count_of, describe_band, describe_guarantee, describe_reason
from tasks.ledger.wording.times import describe_duration
from tasks.models.protocol import BatchText, ModelText, ShownDecision


class SeriesDetails(ShownDecision):
    series: StoredSeries
    usual: dict[str, list[float]]
    """The band of each feature that had a value and a past."""


def describe_model(model: ModelRecord) -> ModelText:
    expectations = _describe_backtest(model["trial"]["series"], model["trial"]["planted_anomalies"])
    return ModelText([_describe_history(model["series"])], list(expectations))


def describe_batch(batch: BatchSummary) -> BatchText:
    notes = list(_describe_unjudged(batch))
    # New entities and a few late rows are the ordinary life of such a stream.
    return BatchText([], notes, notes if 2 * batch["without_guarantee"] > batch["rows"] else [], [])


def narrate(d: SeriesDetails) -> Iterator[tuple[str, str]]:
    sign, result = ("≥", "ALARM") if d["alarm"] else ("<", "No alarm")
    bar = 1 / d["threshold"] - 1
    yield "Decision", f"{result} for row {d['id']} of {d['time']}, since its score {d['score']:.4g} {sign} {bar:.4g}."
    yield "Usual", ", ".join(f"{name} {describe_band(band)}" for name, band in d["usual"].items()) or "Not known yet."
    yield (
        "Model",
        f"Version {d['model']['version']} compared it with the past of its own series. A score of 0 is the centre of "
        f"recent values, and 1 the fence beyond their range, with a margin of {d['series']['margin']:g}.",
    )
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
    if late := batch.get("late_rows", 0):
        yield (
            f"In {batch['name']}, {count_of(late, 'row')} had no time, or an earlier one than the row before. Rows are "
            "judged in the order in which they come, so send them oldest first."
        )
    if blind := batch["without_guarantee"] - late:
        yield f"In {batch['name']}, {count_of(blind, 'row')} could not alarm, for lack of a value or of a past."
