"""All that the ledger knows about one decision."""

from typing import Any

import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import tidy
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import METHODS
from tasks.ledger.decisions import chunk_inputs, chunk_of, chunk_reasons, newest_decisions, steps_of_ids
from tasks.ledger.ledger import View
from tasks.ledger.tables import decisions, labels
from tasks.registry.versions import load_version, version_record


def find_steps(view: View, id: str) -> list[int]:
    """The steps of the decisions with this id. Where rows have no id, the id is the step."""
    steps = sorted(step for _, step in steps_of_ids(view, list({id, tidy(id)})))
    if not steps and id.isdecimal() and len(id) < 19:
        unnamed = newest_decisions(view, decisions.c.step == int(id), decisions.c.id.is_(None), count=1)
        steps = [decision["step"] for decision in unnamed]
    if not steps:
        raise InputError(f"No decision has the id '{id}'. `cppcoad audit export` lists them; --step takes a step.")
    return steps


def describe_decision(settings: Settings, view: View, step: int, explain: bool = False) -> dict[str, Any]:
    """With `explain`, reasons that were not stored are worked out, which loads the model."""
    found = newest_decisions(view, decisions.c.step == step, count=1) if 0 < step <= view.state.step else []
    if not found:
        raise InputError(f"There is no step {step:,}; the stream has {view.state.step:,}.")
    decision, chunk = found[0], chunk_of(view, step)
    model, policy = version_record(view, decision["model_version"]), chunk.body["policy"]
    per_context = METHODS[policy["method"]].per_context
    row = chunk_inputs(view, chunk).iloc[[step - chunk.body["first_step"]]]
    values = {name: None if pd.isna(value) else value for name, value in row.to_dict("records")[0].items()}
    reasons = chunk_reasons(view, chunk).get(step)
    if reasons is None and explain:
        from cppcoad.model.explain import explain as explain_rows

        reasons = explain_rows(load_version(settings, view, model["version"]).model, row, per_context)[0]
    key = decision["context"].casefold() if per_context and len(model["names"]) > 1 else POOLED
    return decision | {
        "batch_name": chunk.body["batch_name"],
        "record": chunk.seq,
        "epoch_start": max(epoch["first_step"] for epoch in view.state.epochs if epoch["first_step"] <= step),
        "input": values,
        "imputed": {name: fill for name, fill in model["fills"].items() if values[name] is None},
        "model": {name: model[name] for name in ("version", "scorer", "run_id", "digest")},
        "twin_trust": model["trust"].get(key, model["trust"][POOLED]),
        "pool_context": None if key == POOLED else decision["context"],
        "calibrated": key not in chunk.body["uncalibrated"],
        "policy": policy,
        "reasons": reasons,
        "verdicts": _verdicts(view, step),
    }


def _verdicts(view: View, step: int) -> list[dict[str, Any]]:
    """Every label that the row has had, oldest first."""
    arrived = view.connection.execute(view.rows(decisions, "label", "decided_at").where(decisions.c.step == step)).one()
    history = [] if arrived.label is None else [{"label": arrived.label, "at": arrived.decided_at, "from": "its batch"}]
    query = view.rows(labels, "label", "seq").where(labels.c.step == step).order_by(labels.c.seq)
    for label, seq in view.connection.execute(query).all():
        if record := view.record(seq):
            history.append({"label": label, "at": record.at, "from": f"{record.body['name']}, by {record.body['who']}"})
    return history
