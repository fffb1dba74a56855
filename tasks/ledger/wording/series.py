"""A model of series and its backtest, as the terminal, the registry and the report tell them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from tasks.ledger.records.models import SeriesMetrics
from tasks.ledger.records.stream import BatchSummary
from tasks.ledger.wording.phrases import count_of
from tasks.ledger.wording.times import describe_duration

if TYPE_CHECKING:
    from cppcoad.series.model import SeriesSummary


def describe_series(series: "SeriesSummary") -> str:
    step = series["step_seconds"]
    pace = "" if step is None else f", a row every {describe_duration(step)}" if step >= 1 else ", many rows a second"
    entities, features = count_of(series["entities"], "entity"), count_of(series["features"], "feature")
    features += " for each metric" * bool(series["metric"])
    return (
        f"The history has {entities} with {features}{pace}. "
        f"Days follow the clocks of {series['timezone']}, and the margin is {series['margin']:g}."
    )


def describe_series_backtest(metrics: SeriesMetrics, planted: bool) -> Iterator[str]:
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


def describe_unjudged(batch: BatchSummary) -> Iterator[str]:
    if late := batch.get("late_rows", 0):
        yield (
            f"In {batch['name']}, {count_of(late, 'row')} had no time, or an earlier one than the row before. Rows are "
            "judged in the order in which they come, so send them oldest first."
        )
    if blind := batch["without_guarantee"] - late:
        yield f"In {batch['name']}, {count_of(blind, 'row')} could not alarm, for lack of a value or of a past."
