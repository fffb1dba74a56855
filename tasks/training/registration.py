"""Registering a draft: in MLflow first, then in one transaction of the ledger."""

from typing import Any

import numpy as np

from configs.settings import Settings
from cppcoad.model.bundle import Bundle, dump_bundle, load_bundle
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import Role
from cppcoad.stream.summary import summarise_contexts
from tasks.calibration.pool_status import pool_status
from tasks.ledger.ledger import Ledger, Writer, who
from tasks.ledger.pool import add_to_pool, already_pooled, as_pool_rows
from tasks.registry.mirror import mirror_versions
from tasks.registry.mlflow_registry import register_bundle
from tasks.registry.promotion import set_champion
from tasks.registry.versions import keep_copy, trusted_types
from tasks.tracking.tracker import Run, Tracker, slug
from tasks.training.candidate import CandidateModel
from tasks.training.fingerprint import training_key
from tasks.training.gate import soundness
from tasks.workspace.inputs import Inputs


def register(
    settings: Settings, ledger: Ledger, tracker: Tracker, run: Run, draft: CandidateModel, trial: dict[str, Any]
) -> dict[str, Any]:
    """The new version is the challenger, or the champion if it is sound and the stream has none."""
    content = dump_bundle(Bundle(draft.model, draft.notes))
    load_bundle(content, trusted_types(settings))  # Better to learn now than at the first batch that it cannot load.
    digest = keep_copy(settings, content)
    with ledger.reading() as view:
        mirror_versions(settings, tracker, view)
        last = max((record.body["version"] for record in view.latest("model", count=5)), default=0)
    number = register_bundle(settings, tracker, run, content, draft.model, last + 1)
    model, policy, warnings = draft.model, settings.policy(), list(draft.warnings)
    scorer = model.scorer(POOLED)
    record: dict[str, Any] = {
        "version": number,
        "origin": draft.origin,
        "who": who(),
        "run_id": run.id,
        "digest": digest,
        "fingerprint": draft.history.fingerprint,
        "training_key": training_key(settings, draft.history.fingerprint),
        "rows": len(draft.history.table),
        "scorer": type(getattr(scorer, "estimator", scorer)).__name__,
        "signature": Inputs.of_model(model).signature,
        "names": {key: each.name for key, each in model.context_models.items()},
        "trust": {key: each.trust.gamma for key, each in model.context_models.items()},
        "fills": model.features.fill_values(),
        "checks": draft.checks.to_json(),
        "method": policy.method,
        "rule": policy.rule,
        "guarantee": policy.guarantee,
        "trial": trial,
    }
    with ledger.writing() as writer:
        warnings += _fill_pool(settings, writer, draft, number)
        usable = {key: pool["calibration_rows"] for key, pool in pool_status(writer, settings, record).items()}
        contexts = summarise_contexts(model, policy, usable, has_source=settings.sources.nominal.callable is not None)
        criteria = soundness(settings, record["checks"], trial["methods"].get(policy.method))
        unmet = [criterion for criterion in criteria if not criterion["met"]]
        if writer.state.champion is None:
            warnings += [f"Not made champion. {criterion['name']}: {criterion['detail']}." for criterion in unmet]
        record |= {"contexts": contexts, "warnings": warnings}
        writer.state.challenger = number
        writer.append("model", record, number)
        if writer.state.champion is None and not unmet:
            set_champion(writer, number, "first", "the first sound model", {"passed": True, "criteria": criteria})
        alias = "champion" if writer.state.champion == number else "challenger"
    _log_figures(run, record)
    return record | {"alias": alias, "model_uri": f"models:/{tracker.name}@{alias}"}


def log_inputs(settings: Settings, run: Run, fingerprint: str, rows: int) -> None:
    """Only these sections are logged: the others may name servers and secrets."""
    sections = settings.model_dump(include={"data", "model", "detection", "calibration", "missing"})
    flat = {f"{section}.{name}": value for section, values in sections.items() for name, value in values.items()}
    run.params({**flat, "seed": settings.seed, "data.fingerprint": fingerprint, "data.rows": rows})


def _fill_pool(settings: Settings, writer: Writer, draft: CandidateModel, number: int) -> list[str]:
    inputs, history, state = Inputs.of_model(draft.model), draft.history, writer.state
    spent_elsewhere = any(cursors for signature, cursors in state.pool_cursors.items() if signature != inputs.signature)
    if settings.calibration.mode == "fresh" and spent_elsewhere:
        return [
            "This stream has used calibration rows under other features or contexts, so the history's rows may "
            "not be fresh, and none was added to the pool. Add new ones with `cppcoad add-nominal`."
        ]
    rows = np.flatnonzero((draft.roles == Role.CALIBRATION) & ~history.is_anomaly)
    rows = rows[~already_pooled(writer, inputs.signature, history.keys[rows])]
    if len(rows):
        added = as_pool_rows(history.table.frame.iloc[rows], history.keys[rows], inputs, state.pool_size)
        add_to_pool(writer, added, {"origin": f"the history of model version {number}", "who": who()})
    return []


def _log_figures(run: Run, record: dict[str, Any]) -> None:
    shown = ("rows", "calibration_rows", "twin_gap", "twin_trust", "query_rate", "rows_lacking")
    metrics = {f"{name}/{slug(row['context'])}": row[name] for row in record["contexts"] for name in shown}
    trial = record["trial"]
    for method, figures in (trial["methods"] | trial.get("presets", {})).items():
        metrics |= {f"trial/{method}/{name}": value for name, value in figures.items()}
    metrics |= {f"forecast/{name}": value for name, value in trial.get("forecast", {}).items() if value is not None}
    run.metrics(metrics)
    run.json("contexts.json", {slug(row["context"]): row for row in record["contexts"]})
