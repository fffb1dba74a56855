"""A model of a table, its batches and its metrics, in words."""

from collections.abc import Iterator

from cppcoad.evaluation.figures import Forecast
from cppcoad.presets import PRESETS
from cppcoad.review.false_share import Share
from cppcoad.stream.metrics import StreamMetrics
from tasks.ledger.records.models import ModelRecord
from tasks.ledger.records.stream import BatchSummary, Degraded
from tasks.ledger.wording.phrases import count_of, describe_alarms, describe_bounds, describe_figures
from tasks.ledger.wording.triage import describe_sampled
from tasks.models.protocol import BatchText, ModelText

_ROWS_WITHOUT_DATES = 10_000


def describe_model(model: ModelRecord) -> ModelText:
    """The records of the first release have no rule, presets or forecast."""
    backtest, own = model["trial"], (model["method"], model.get("rule", "lord"))
    if not backtest["methods"]:
        return ModelText([], [])
    planted, presets = backtest["planted_anomalies"], backtest.get("presets", {})
    expectations = (
        list(_forecast_lines(backtest["forecast"], planted, model.get("sampled"))) if "forecast" in backtest else []
    )
    if "verdicts" in model and not planted:
        expectations.append(
            "That recall is rough: too low while few anomalies are known, and too high where verdicts have found "
            "only the plain ones. Spot checks measure it."
        )
    tried_on = f"{backtest['rows']:,} rows that it has not seen"
    tried_on += ", with made-up anomalies since labels give too few" * planted
    tried = {own if name == own[0] else (name, "lord"): ("", each) for name, each in backtest["methods"].items()}
    tried |= {(PRESETS[name].method, PRESETS[name].rule): (f"preset {name}", each) for name, each in presets.items()}
    methods = [
        {"method": choice[0], "rule": choice[1], "as in": ", ".join(filter(None, [preset, "yours" * (choice == own)]))}
        | {name: text for name, text in describe_figures(figures).items() if name != "power"}
        for choice, (preset, figures) in tried.items()
    ]
    switch = "To switch, put `method: c-pp-screen` and `rule: bh` under `detection:`. No retraining is needed."
    advice = [switch] * (own != (PRESETS["recommended"].method, PRESETS["recommended"].rule))
    return ModelText([], expectations, tried_on, describe_figures(tried[own][1]), methods, advice)


def _forecast_lines(forecast: Forecast, planted: bool, sampled: "Share | None") -> Iterator[str]:
    if planted:
        yield f"It catches {forecast['recall']:.0%} of made-up anomalies. Real ones may be far harder to see."
    else:
        yield f"It catches about {forecast['recall']:.0%} of anomalies like those in the history."
    rate = f"{100 * forecast['anomaly_rate']:.2g}%"
    where = f"If {rate} of rows are such anomalies" if planted else f"At the history's anomaly rate of {rate}"
    share = forecast["false_share"]
    if sampled:
        yield describe_sampled(sampled, "alarm")
        if sampled["low"] > (share or 0):
            return  # The rest would count false alarms by a history that the stream has left behind.
    else:
        yield f"{where}, " + ("it hardly ever alarms." if share is None else f"about {share:.0%} of alarms are false.")
    rows = forecast["rows_a_day"] or _ROWS_WITHOUT_DATES
    day = f"A quiet day of {rows:,.0f} rows" if forecast["rows_a_day"] else f"A quiet day, for every {rows:,} rows,"
    usual, most = _roughly(rows * forecast["quiet_alarm_rate"]), _roughly(rows * forecast["quiet_alarm_rate_high"])
    yield f"{day} brings about {usual} false alarms, and likely no more than {most}."
    if (forecast["pool_rows_needed"] or 0) > forecast["pool_rows"]:
        yield (
            "Anomalies this rare need about {pool_rows_needed:,} calibration rows, and {pool_rows:,} are in use. "
            "Until there are more, mostly those that lie far out alarm."
        ).format_map(forecast)


def _roughly(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def describe_batch(batch: BatchSummary) -> BatchText:
    notes, advice, degraded = [], [], batch.get("degraded") or Degraded(rows=0, reasons=[])
    if degraded["rows"]:
        reasons = " ".join(degraded["reasons"])
        advice.append(f"In {batch['name']}, {count_of(degraded['rows'], 'row')} had no guarantee. {reasons}")
    if batch["guarantee"] != "none" and (uncalibrated := batch["without_guarantee"] - degraded["rows"]):
        notes.append(f"No guarantee for {count_of(uncalibrated, 'row')} of contexts without calibration rows.")
        advice.append(
            f"In {batch['name']}, {count_of(uncalibrated, 'row')} had a context with no calibration "
            "rows, and so no guarantee. Add some with `cppcoad add-nominal`."
        )
    return BatchText([f"{batch['queries']:,} queried"], notes, advice, batch["first_alarms"])


def describe_metrics(metrics: StreamMetrics) -> Iterator[str]:
    if metrics["labelled_share"] is None:
        return
    sfdr = describe_bounds(metrics["sfdr_low"], metrics["sfdr_high"])
    power = describe_bounds(metrics["power_low"], metrics["power_high"])
    yield describe_alarms(metrics)
    yield f"Now: sFDR {sfdr}, power {power}, CDAR {metrics['cdar']:.1f}."
    usage = f"query rate {metrics['query_rate']:.3f}, {metrics['rows_per_step']:,.1f} real rows a step"
    if not metrics["labelled_share"]:
        yield f"So far: {usage}. sFDR and power need labels: cppcoad review next, then cppcoad label FILE."
        return
    recall = _describe_share(metrics["recall_low"], metrics["recall_high"])
    precision = _describe_share(metrics["precision_low"], metrics["precision_high"])
    labelled = "" if metrics["labelled_share"] == 1 else f", with labels on {metrics['labelled_share']:.1%} of rows"
    yield f"So far: recall {recall} and precision {precision}{labelled}; {usage}."


def _describe_share(low: float | None, high: float | None) -> str:
    """An upper bound of 1 only says that no label speaks against it."""
    return f"unknown (at least {low:.3f})" if high == 1 and low != high else describe_bounds(low, high)
