"""All that the ledger knows about one decision."""

from typing import TYPE_CHECKING, TypedDict, cast

import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import tidy
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import METHODS
from tasks.ledger.chunks import chunk_inputs, chunk_of, chunk_reasons
from tasks.ledger.decisions import Decision, decision_at
from tasks.ledger.labels import Verdict, verdicts_on
from tasks.ledger.ledger import View
from tasks.ledger.lookups import has_no_id, steps_of_ids
from tasks.ledger.row_notes import row_notes, without_notes
from tasks.ledger.stream_records import StoredPolicy
from tasks.registry.versions import load_version, model_record

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason


class ModelIdentity(TypedDict):
    version: int
    scorer: str
    run_id: str
    digest: str


class DecisionDetails(Decision):
    batch_name: str
    record: int
    epoch_start: int
    input: dict[str, float | str | None]
    imputed: dict[str, float | str]
    model: ModelIdentity
    twin_trust: float
    pool_context: str | None
    calibrated: bool
    degraded: list[str]
    """Why a failed check cost the row its guarantee. Empty if none did."""
    policy: StoredPolicy
    reasons: "list[Reason] | None"
    verdicts: list[Verdict]


class ShownDecision(DecisionDetails):
    earlier_steps: list[int]
    """Where the same id was decided before."""


def show_decision(settings: Settings, view: View, id: str | None, step: int | None, explain: bool) -> ShownDecision:
    """The latest decision with this id, or the one at this step."""
    if (id is None) == (step is None):
        raise InputError("Name the decision by its id or by --step, and not by both.")
    *earlier, last = _find_steps(view, id) if id is not None else [step or 0]
    return {**describe_decision(settings, view, last, explain), "earlier_steps": earlier}


def _find_steps(view: View, id: str) -> list[int]:
    """The steps of the decisions with this id. Where rows have no id, the id is the step."""
    steps = steps_of_ids(view, list({id, tidy(id)}))
    if not steps and id.isdecimal() and len(id) < 19 and has_no_id(view, int(id)):
        steps = [int(id)]
    if not steps:
        raise InputError(f"No decision has the id '{id}'. `cppcoad audit export` lists them; --step takes a step.")
    return steps


def describe_decision(settings: Settings, view: View, step: int, explain: bool = False) -> DecisionDetails:
    """With `explain`, reasons that were not stored are worked out, which loads the model."""
    if (decision := decision_at(view, step)) is None:
        raise InputError(f"There is no step {step:,}; the stream has {view.state.step:,}.")
    chunk = chunk_of(view, step)
    model, policy = model_record(view, decision["model_version"]), chunk.body["policy"]
    per_context = METHODS[policy["method"]].per_context
    row = chunk_inputs(view, chunk).iloc[[step - chunk.body["first_step"]]]
    (note,), (cells,) = row_notes(row), without_notes(row).to_dict("records")
    values = {name: None if pd.isna(value) else value for name, value in cells.items()}
    filled = {name: cast(float | str, values[name]) for name in note["filled"]} if note else {}
    values |= dict.fromkeys(filled)
    reasons = chunk_reasons(view, chunk).get(step)
    if reasons is None and explain:
        from tasks.detection.filling import explain_inputs

        reasons = explain_inputs(load_version(settings, view, model["version"]).model, row, per_context)[0]
    key = decision["context"].casefold() if per_context and len(model["names"]) > 1 else POOLED
    return {
        **decision,
        "batch_name": chunk.body["batch_name"],
        "record": chunk.seq,
        "epoch_start": max(epoch["first_step"] for epoch in view.state.epochs if epoch["first_step"] <= step),
        "input": values,
        "imputed": {name: fill for name, fill in model["fills"].items() if values[name] is None} | filled,
        "model": {
            "version": model["version"],
            "scorer": model["scorer"],
            "run_id": model["run_id"],
            "digest": model["digest"],
        },
        "twin_trust": model["trust"].get(key, model["trust"][POOLED]),
        "pool_context": None if key == POOLED else decision["context"],
        "calibrated": key not in chunk.body["uncalibrated"],
        "degraded": note["reasons"] if note else [],
        "policy": policy,
        "reasons": reasons,
        "verdicts": verdicts_on(view, step),
    }
