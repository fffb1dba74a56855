"""A stream's status as Prometheus metrics. A figure that is unknown has no sample."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import get_args

from prometheus_client import Metric

from cppcoad.review.false_share import Share
from tasks.ledger.records.stream import DriftMonitorName
from tasks.ledger.records.triage import FalseShareFacts
from tasks.operations.health.fields import Checkup, PipelineFacts, StreamStatus
from tasks.operations.journal import SUBJECTS

_Samples = Iterable[tuple[Mapping[str, str], float | None]]
_Family = tuple[str, str, float | _Samples | None]


def metric_families(stream: str, checkup: Checkup) -> Iterator[Metric]:
    for name, meaning, value in _families(checkup):
        kind = "counter" if name.endswith("_total") else "gauge"
        family = Metric(f"cppcoad_{name.removesuffix('_total')}", meaning, kind)
        for labels, number in value if isinstance(value, Iterable) else [({}, value)]:
            if number is not None:
                family.add_sample(f"cppcoad_{name}", {"stream": stream, **labels}, float(number))
        yield family


def _families(checkup: Checkup) -> Iterator[_Family]:
    yield "healthy", "0 if the pipeline needs a person now.", not checkup.urgent
    yield "ledger_up", "0 if the ledger cannot be read. Its figures are then absent.", checkup.status is not None
    yield from _of_pipeline(checkup.pipeline)
    if checkup.status is not None:
        yield from _of_stream(checkup.status)


def _of_pipeline(facts: PipelineFacts) -> Iterator[_Family]:
    open_subjects = {problem["subject"] for problem in facts["problems"]}
    problems = [({"subject": name, "event": kind.event}, name in open_subjects) for name, kind in SUBJECTS.items()]
    yield "problem", "1 while this problem is open.", problems
    # `job` is a label of Prometheus's own.
    runs = [({"flow": str(kind)}, run) for kind, run in facts["last_runs"].items()]
    yield "last_run_timestamp_seconds", "When the last run ended.", [(flow, _seconds(run["at"])) for flow, run in runs]
    yield "last_run_success", "0 if the last run failed.", [(flow, run["succeeded"]) for flow, run in runs]
    successes = [(flow, _seconds(run["last_success"])) for flow, run in runs]
    yield "last_success_timestamp_seconds", "When the last successful run ended.", successes
    backlog = facts["backlog"]
    yield "backlog_files", "Files that wait in the inbox.", backlog["count"] if backlog else None
    yield "backlog_oldest_timestamp_seconds", "When the oldest of them came.", _seconds(backlog and backlog["since"])
    yield "undelivered_alerts", "Alerts that wait for the webhook, up to 1000.", facts["undelivered_alerts"]["count"]
    yield "set_aside_alerts", "Alerts that the webhook has refused.", len(facts["set_aside_alerts"])


def _of_stream(status: StreamStatus) -> Iterator[_Family]:
    metrics, batch, contexts = status["metrics"], status["last_batch"], status["contexts"]
    yield "batches_total", "Batches decided.", status["batches"]
    yield "rows_total", "Rows decided.", status["steps"]
    yield "alarms_total", "Alarms raised.", metrics["alarms"]
    yield "incidents_total", "Incidents opened.", status["incidents"]
    yield "open_incidents", "Incidents that are open now.", status["open_incidents"]
    yield "entities", "Entities whose series have a past.", status["entities"]
    yield "last_batch_timestamp_seconds", "When the last batch was decided.", _seconds(batch and batch["at"])
    unguaranteed = batch["without_guarantee"] if batch else None
    yield "last_batch_rows_without_guarantee", "Its rows that had no guarantee.", unguaranteed
    yield "waiting_batches", "Batches that wait for calibration rows.", len(status["waiting"])
    yield "quarantined_batches", "Batches in quarantine.", len(status["quarantined"])
    yield "alpha", "The target for the false share, or under the paper's rules for sFDR.", status["alpha"]
    yield from _of_sample(status["false_share"])
    yield "sfdr", "Smoothed false discovery rate.", _bounds(metrics["sfdr_low"], metrics["sfdr_high"])
    yield "power", "Smoothed share of anomalies caught.", _bounds(metrics["power_low"], metrics["power_high"])
    false_share = _bounds(metrics["false_share_low"], metrics["false_share_high"])
    yield "false_share", "Share of all alarms that were false.", false_share
    yield "cdar", "Decayed count of the steps that asked for real data.", metrics["cdar"]
    drift = [
        ({"context": context["context"], "monitor": monitor}, monitor in context["drift"])
        for context in contexts
        for monitor in get_args(DriftMonitorName)
    ]
    yield "drift", "1 while this monitor signals drift.", drift
    pools = [({"context": context["context"]}, context["calibration_rows"]) for context in contexts]
    yield "calibration_rows", "Usable rows in the calibration pool.", pools
    yield "champion_version", "The model version that decides.", status["champion"]
    yield "mlflow_records_behind", "Records that MLflow has yet to hear of.", status["records_behind"]["mlflow"]


def _of_sample(facts: FalseShareFacts) -> Iterator[_Family]:
    told, held = facts["notified"], facts["held_back_sample"]
    yield "sampled_false_share", "Recent false share of what people are told, with its 95% interval.", _estimate(told)
    contexts = [each for name, share in facts["contexts"].items() for each in _estimate(share, context=name)]
    yield "sampled_false_share_by_context", "The same for each context.", contexts
    yield "sampled_verdicts", "The verdicts that it rests on.", told["verdicts"] if told else 0
    yield "triage_holding", "1 while triage holds alarms back.", facts["triage"] == "holding"
    yield "held_back", "Alarms, or incidents of series, that triage has held back.", facts["held_back"]
    yield "held_back_false_share", "Recent false share of those, with its 95% interval.", _estimate(held)


def _estimate(share: Share | None, **labels: str) -> _Samples:
    bounds = {"low": share["low"], "estimate": share["share"], "high": share["high"]} if share else {}
    return [({**labels, "bound": name}, value) for name, value in bounds.items()]


def _bounds(low: float | None, high: float | None) -> _Samples:
    return [({"bound": "low"}, low), ({"bound": "high"}, high)]


def _seconds(moment: str | None) -> float | None:
    return datetime.fromisoformat(moment).timestamp() if moment else None
