"""Registering a candidate: in MLflow first, then in one transaction of the ledger."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from configs.settings import Settings
from cppcoad.model.bundle import Bundle, dump_bundle, load_bundle
from cppcoad.model.model import Model
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import Role
from cppcoad.series import GUARANTEE, METHOD, RULE
from cppcoad.series.bundle import SeriesBundle, dump_series
from cppcoad.series.model import SeriesModel
from cppcoad.stream.summary import summarise_contexts
from data_checks.missingness import CheckReport
from tasks.base.inputs import Inputs
from tasks.base.user_code import trusted_types
from tasks.ledger.ledger import Ledger, Writer, who
from tasks.ledger.pool import add_to_pool, already_pooled, as_pool_rows
from tasks.ledger.records.kinds import MODEL
from tasks.ledger.records.models import Backtest, Criterion, ModelRecord, RegisteredModel, StoredModel
from tasks.models.gate import checks_allow, soundness
from tasks.models.history.fingerprint import training_key
from tasks.models.history.reading import History
from tasks.models.mlflow.connection.project import project_id
from tasks.models.mlflow.registry.entries import register_bundle
from tasks.models.mlflow.registry.mirror import mirror_versions
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.pool.status import pool_status
from tasks.models.promotion import set_champion
from tasks.models.tables.candidate import CandidateModel
from tasks.models.versions import guarantee_of, keep_copy
from tasks.sources.registry import fills_on_demand

if TYPE_CHECKING:
    from tasks.models.series.candidate import SeriesCandidate


def register(
    settings: Settings, ledger: Ledger, tracked: TrackedRun, candidate: CandidateModel, backtest: Backtest
) -> RegisteredModel:
    """The new version is the challenger, or the champion if it is sound and the stream has none."""
    model, policy = candidate.model, settings.policy()
    arrays = {"trimmed_keys": candidate.trimmed_keys} if len(candidate.trimmed_keys) else {}
    content, cleaning = dump_bundle(Bundle(model, dict(candidate.notes), arrays)), candidate.notes.get("cleaning")
    load_bundle(content, trusted_types(settings))  # Better to learn now than at the first batch that it cannot load.
    scorer = model.scorer(POOLED)
    record: ModelRecord = {
        **_store(settings, ledger, tracked, content, model, candidate.history),
        "origin": candidate.origin,
        "scorer": type(getattr(scorer, "estimator", scorer)).__name__,
        "trust": {key: each.trust.gamma for key, each in model.context_models.items()},
        "fills": model.features.fill_values(),
        "checks": candidate.checks.to_json(),
        "method": policy.method,
        "rule": settings.detection.rule,
        "guarantee": guarantee_of(policy, cleaning),
        "trial": backtest,
        "contexts": [],
        "warnings": list(candidate.warnings),
    }
    if review := candidate.history.review:
        record["verdicts"] = review.seen
    if cleaning:
        record["cleaning"] = cleaning
    with ledger.writing() as writer:
        if passed_over := _passed_over(writer, candidate):
            record["passed_over"] = passed_over
        record["warnings"] += _fill_pool(settings, writer, candidate, record["version"])
        usable = {key: pool["calibration_rows"] for key, pool in pool_status(writer, settings, record).items()}
        record["contexts"] = summarise_contexts(model, policy, usable, fills_on_demand(settings))
        criteria = soundness(settings, record["checks"], backtest["methods"].get(record["method"]))
        return _enter(writer, tracked, record, criteria)


def register_series(
    settings: Settings,
    ledger: Ledger,
    tracked: TrackedRun,
    candidate: "SeriesCandidate",
    checks: CheckReport,
    backtest: Backtest,
) -> RegisteredModel:
    """As `register`. The pasts go to the ledger and not into the model, so that loading it stays cheap."""
    model = candidate.model
    content = dump_series(SeriesBundle(model, dict(candidate.notes)))
    record: ModelRecord = {
        **_store(settings, ledger, tracked, content, model, candidate.history),
        "origin": "train",
        "scorer": "Series",
        "series": model.summary(candidate.pasts.count),
        "trust": {},
        "fills": {},
        "checks": checks.to_json(),
        "method": METHOD,
        "rule": RULE,
        "guarantee": GUARANTEE,
        "trial": backtest,
        "contexts": [],
        "warnings": list(candidate.warnings),
    }
    with ledger.writing() as writer:
        candidate.hand_over(writer, record["version"])
        return _enter(writer, tracked, record, [checks_allow(settings, record["checks"])])


def _store(
    settings: Settings,
    ledger: Ledger,
    tracked: TrackedRun,
    content: bytes,
    model: Model | SeriesModel,
    history: History,
) -> StoredModel:
    digest = keep_copy(settings, content)
    with tracked.writing() as run:
        with ledger.reading() as view:
            mirror_versions(settings, tracked.tracker, view)
            last = max((record.body["version"] for record in view.latest(MODEL, count=5)), default=0)
        number = register_bundle(settings, tracked.tracker, run, content, model, last + 1)
    return {
        "version": number,
        "who": who(),
        "run_id": run.id,
        "digest": digest,
        "fingerprint": history.fingerprint,
        "training_key": training_key(settings, history.fingerprint),
        "rows": len(history.table),
        "signature": Inputs.of_model(model).signature,
        "names": model.context_names,
    }


def _enter(writer: Writer, tracked: TrackedRun, record: ModelRecord, criteria: list[Criterion]) -> RegisteredModel:
    """Append the version to the ledger."""
    if writer.newest(MODEL) is None and (project := project_id(writer)):
        record["project"] = project
    unmet, number = [criterion for criterion in criteria if not criterion["met"]], record["version"]
    if is_first := writer.state.champion is None:
        record["warnings"] += [f"Not made champion. {each['name']}: {each['detail']}." for each in unmet]
    writer.state.challenger = number
    writer.append(MODEL, record, number)
    if is_first and not unmet:
        set_champion(writer, number, "first", "the first sound model", {"passed": True, "criteria": criteria})
    alias: Literal["champion", "challenger"] = "champion" if is_first and not unmet else "challenger"
    return {**record, "alias": alias, "model_uri": f"models:/{tracked.tracker.name}@{alias}"}


def _passed_over(writer: Writer, candidate: CandidateModel) -> dict[str, int]:
    rows = np.flatnonzero(np.isin(candidate.split.keys, candidate.trimmed_keys))
    rows = rows[already_pooled(writer, Inputs.of_model(candidate.model).signature, candidate.split.keys[rows])]
    counts = {key: len(own) for key, own in candidate.split.contexts.take(rows).groups().items()}
    return counts | {POOLED: len(rows)} if len(rows) else {}


def _fill_pool(settings: Settings, writer: Writer, candidate: CandidateModel, number: int) -> list[str]:
    inputs, history, state = Inputs.of_model(candidate.model), candidate.history, writer.state
    spent_elsewhere = any(cursors for signature, cursors in state.pool_cursors.items() if signature != inputs.signature)
    if settings.calibration.mode == "fresh" and spent_elsewhere:
        return [
            "This stream has used calibration rows under other features or contexts, so the history's rows may "
            "not be fresh, and none was added to the pool. Add new ones with `cppcoad add-nominal`."
        ]
    rows = np.flatnonzero((candidate.split.roles == Role.CALIBRATION) & ~history.is_anomaly)
    rows = rows[~already_pooled(writer, inputs.signature, history.keys[rows])]
    if len(rows):
        added = as_pool_rows(history.table.frame.iloc[rows], history.keys[rows], inputs, state.pool_size)
        add_to_pool(writer, added, {"origin": f"the history of model version {number}", "who": who()})
    return []
