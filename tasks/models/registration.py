"""Registering a candidate: in MLflow first, then in one transaction of the ledger."""

from typing import Literal

from configs.settings import Settings
from cppcoad.evaluation.figures import Backtest, Criterion
from tasks.base.user_code import trusted_types
from tasks.ledger.ledger import Ledger, Writer, who
from tasks.ledger.records.chain import MODEL
from tasks.ledger.records.models import ModelRecord, RegisteredModel
from tasks.ledger.triage import raised_share
from tasks.models.gate import checks_allow
from tasks.models.history.fingerprint import training_key
from tasks.models.kinds import kind_of
from tasks.models.mlflow.connection.ownership import project_id
from tasks.models.mlflow.registry.entries import register_bundle
from tasks.models.mlflow.registry.mirror import mirror_versions
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.promotion import set_champion
from tasks.models.protocol import Candidate
from tasks.models.versions import keep_copy


def register(
    settings: Settings, ledger: Ledger, tracked: TrackedRun, candidate: Candidate, backtest: Backtest
) -> RegisteredModel:
    """The new version is the challenger, or the champion if it is sound and the stream has none."""
    content, facts, history = candidate.dump(), candidate.facts(settings), candidate.history
    # Better to learn now than at the first batch that it cannot load.
    loaded = kind_of(facts).load(0, content, trusted_types(settings))
    digest = keep_copy(settings, content)
    with tracked.writing() as run:
        with ledger.reading() as view:
            mirror_versions(settings, tracked.tracker, view)
            last = max((record.body["version"] for record in view.latest(MODEL, count=5)), default=0)
        number = register_bundle(settings, tracked.tracker, run, content, loaded, last + 1)
    record: ModelRecord = {
        "version": number,
        "who": who(),
        "run_id": run.id,
        "digest": digest,
        "fingerprint": history.fingerprint,
        "training_key": training_key(settings, history.fingerprint),
        "rows": len(history.table),
        "signature": loaded.inputs.signature,
        "names": loaded.model.context_names,
        **facts,
        "trial": backtest,
    }
    with ledger.writing() as writer:
        if sampled := raised_share(writer):
            record["sampled"] = sampled
        criteria = [checks_allow(settings, record["checks"]), *candidate.enter(settings, writer, record)]
        return _enter(writer, tracked, record, criteria)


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
