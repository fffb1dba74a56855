"""A stream's status. Its cost does not grow with the ledger."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import islice
from typing import Any, cast

import numpy as np

from configs.loading import without_secrets
from configs.settings import Settings
from cppcoad.drift import is_drifting
from cppcoad.errors import CppcoadError
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.metrics import Rates, StreamMetrics, alarm_counts, plain_rates
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.chain import BATCH, MODEL, PROMOTION, REFUSAL, WAITING, Record
from tasks.ledger.records.models import ModelRecord, PromotionEntry, PromotionOutcome
from tasks.ledger.records.state import State
from tasks.ledger.records.stream import BatchSummary
from tasks.ledger.records.triage import FalseShareFacts
from tasks.ledger.wording.output import describe_error
from tasks.ledger.wording.times import describe_moment
from tasks.models.kinds import kind_of, kind_of_stream
from tasks.models.promotion import promotion_entry, rollback_hold
from tasks.operations.alerts.delivery import queued_alerts
from tasks.operations.alerts.set_aside import alerts_set_aside
from tasks.operations.health import fields
from tasks.operations.health.attention import advice_notes, pipeline_notes, urgent_notes
from tasks.operations.health.checks import run_checks
from tasks.operations.health.fields import Checkup, ContextStatus, PipelineFacts, StreamFacts, StreamStatus
from tasks.operations.journal import Journal, RunKind, RunTimes
from tasks.operations.publishing import records_behind
from tasks.operations.triage import note_false_share
from tasks.sources.registry import fills_on_demand
from tasks.stream.detection.holding import in_quarantine, original_name, waiting_files
from tasks.stream.review.sampling import false_share_facts
from tasks.stream.review.spot_checks import recall_by_spot_checks

_VERSIONS, _PROMOTIONS = 10, 5
_MOST_COUNTED = 1000


def stream_status(settings: Settings, view: View) -> StreamStatus:
    state, policy = view.state, settings.policy()
    champion, batch = view.find(MODEL, state.champion), view.newest(BATCH)
    cleaning = champion.body.get("cleaning") if champion else None
    false_share = false_share_facts(settings, view)
    facts: StreamFacts = {
        "stream": view.name,
        **kind_of_stream(settings, view).method(settings, champion.body if champion else None),
        "alpha": policy.alpha,
        "champion": state.champion,
        "challenger": state.challenger,
        "steps": state.step,
        "batches": state.batches,
        "epoch": len(state.epochs),
        "entities": state.entities,
        "incidents": state.incidents,
        "open_incidents": state.open_incidents,
        "last_batch": _last_batch(batch) if batch else None,
        "metrics": current_metrics(state),
        "false_share": false_share,
        "spot_checks": recall_by_spot_checks(view),
        "cleaning": cleaning,
        "contexts": _contexts(settings, view, champion.body) if champion else [],
        "waiting": _waiting(settings, view),
        "quarantined": in_quarantine(settings, view),
        "versions": [_version_entry(record) for record in view.latest(MODEL, count=_VERSIONS)],
        "moves": _recent_promotions(view),
        "hold": rollback_hold(view),
        "records_behind": records_behind(view),
        "ledger_head": str(view.head),
        **pipeline_facts(settings, view, false_share),
    }
    urgent = urgent_notes(settings, view, facts)
    attention = [*urgent, *advice_notes(settings, view, facts)]
    return {"healthy": not attention, "attention": attention, "urgent": urgent, **facts}


def current_metrics(state: State) -> StreamMetrics:
    plain = plain_rates(np.array(state.totals), state.step)
    eta = state.epochs[-1]["terms"]["eta"] if state.epochs else 1.0
    rates: dict[str, Any] = {name: float(value) for name, value in asdict(Rates.of(np.array(state.sums), eta)).items()}
    for name in ("sfdr", "power"):
        low, high = f"{name}_low", f"{name}_high"
        rates[name] = rates[low] if rates[high] - rates[low] < 1e-6 else None
        if not plain["labelled_share"]:
            rates |= dict.fromkeys([name, low, high])
    return cast(StreamMetrics, {**alarm_counts(state.totals), **rates, **plain})


def _last_batch(record: Record[BatchSummary]) -> fields.LastBatch:
    batch = record.body
    return {
        "at": record.at,
        "name": batch["name"],
        "rows": batch["rows"],
        "alarms": batch["alarms"],
        "failed_checks": batch["failed_checks"],
        "without_guarantee": batch["without_guarantee"],
    }


def _version_entry(record: Record[ModelRecord]) -> fields.VersionEntry:
    model = record.body
    return {
        "at": record.at,
        "version": model["version"],
        "origin": model["origin"],
        "rows": model["rows"],
        "scorer": model["scorer"],
    }


def _recent_promotions(view: View) -> list[PromotionEntry]:
    """Refusals too, newest first."""
    records = cast(list[Record[PromotionOutcome]], view.latest(PROMOTION, REFUSAL, count=_PROMOTIONS))
    return list(map(promotion_entry, records))


def _waiting(settings: Settings, view: View) -> list[str]:
    """A batch from a source waits where it is, so only its record tells of it."""
    names = list(map(original_name, waiting_files(settings)))
    record, batch = view.newest(WAITING), view.newest(BATCH)
    return names or ([record.body["name"]] if record and record.seq > (batch.seq if batch else 0) else [])


def _contexts(settings: Settings, view: View, model: ModelRecord) -> list[ContextStatus]:
    state, policy, contexts = view.state, settings.policy(), list[ContextStatus]()
    can_lack_rows = policy.method_spec.uses_pool and policy.mode == "reuse" and not fills_on_demand(settings)
    for key, pool in kind_of(model).pools(settings, view, model).items():
        trust = model["trust"].get(key, model["trust"][POOLED])
        counted = [
            state.contexts[each] for each in (state.contexts if key == POOLED else [key]) if each in state.contexts
        ]
        lacking = policy.rows_for_sure_alarm(trust) - min(pool["calibration_rows"], policy.calibration_size)
        contexts.append(
            {
                **pool,
                "rows": sum(counts["rows"] for counts in counted),
                "alarms": sum(counts["alarms"] for counts in counted),
                "queries": sum(counts["queries"] for counts in counted),
                "twin_trust": trust,
                "rows_lacking": max(0, lacking) if can_lack_rows else 0,
                "drift": [kind for kind, monitor in state.drift.get(key, {}).items() if is_drifting(monitor)],
            }
        )
    return contexts


def pipeline_facts(settings: Settings, view: View | None, false_share: FalseShareFacts | None = None) -> PipelineFacts:
    """Known even while the ledger is down. The problems are as of now, on record or not. Nothing is written."""
    journal = Journal(settings)
    queued = [alert["at"] for alert, _ in islice(queued_alerts(settings, journal.health, view), _MOST_COUNTED)]
    if false_share:
        note_false_share(journal, false_share)
    arrivals, health = run_checks(journal), journal.health
    return {
        "problems": list(health.problems.values()),
        "last_runs": {kind: _last_run(times) for kind, times in health.runs.items() if "ended_at" in times},
        "backlog": None if arrivals is None else {"count": len(arrivals), "since": _earliest(arrivals)},
        "undelivered_alerts": {"count": len(queued), "since": min(queued, default=None)},
        "set_aside_alerts": alerts_set_aside(settings),
    }


def runs_by_job(runs: Mapping[RunKind, fields.LastRun]) -> dict[str, fields.LastRun]:
    """A run on named files is a run of detection too."""
    by_time = sorted(runs.items(), key=lambda each: each[1]["at"])
    return dict(sorted({kind.removesuffix("_files"): run for kind, run in by_time}.items()))


def _last_run(times: RunTimes) -> fields.LastRun:
    succeeded = times.get("succeeded_at")
    return {
        "at": describe_moment(times["ended_at"]),
        "succeeded": succeeded == times["ended_at"],
        "last_success": None if succeeded is None else describe_moment(succeeded),
    }


def _earliest(moments: list[float]) -> str | None:
    return describe_moment(min(moments)) if moments else None


def check_up(settings: Settings) -> Checkup:
    """Whether the pipeline needs a person now. A ledger that cannot be read is an answer here, not an error."""
    try:
        with Ledger(settings).reading() as view:
            status = stream_status(settings, view)
    except (CppcoadError, OSError) as error:
        facts = pipeline_facts(settings, None)
        recorded = any(problem["subject"] == "ledger" for problem in facts["problems"])
        cause = [] if recorded else [without_secrets(describe_error(error))]
        return Checkup([*cause, *pipeline_notes(settings, facts)], facts, None)
    return Checkup(status["urgent"], status, status)
