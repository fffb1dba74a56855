"""All that the ledger knows about one decision."""

import logging
from typing import TYPE_CHECKING, Any, TypedDict, cast

import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.names import tidy
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import METHODS, Policy
from tasks.ledger.archive.store import ArchiveError
from tasks.ledger.decisions.bands import band_columns, without_bands
from tasks.ledger.decisions.chunks import chunk_of, has_inputs, stored_reasons
from tasks.ledger.decisions.lookups import steps_of_ids
from tasks.ledger.decisions.reading import Decision, decision_at
from tasks.ledger.decisions.row_notes import row_notes, without_notes
from tasks.ledger.decisions.stored_inputs import inputs_at
from tasks.ledger.entities.incidents import find_incident
from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import RETENTION
from tasks.ledger.records.stream import StoredPolicy, StoredSeries
from tasks.ledger.verdicts.labels import Verdict, verdicts_on
from tasks.ledger.verdicts.reviewed import decided_rows
from tasks.ledger.wording.incidents import IncidentFacts, incident_facts
from tasks.models.loading import load_version
from tasks.models.versions import model_record

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

log = logging.getLogger("cppcoad")


class ModelIdentity(TypedDict):
    version: int
    scorer: str
    run_id: str
    digest: str


class _Details(Decision):
    batch_name: str
    record: int
    input: dict[str, float | str | None]
    archived: bool
    inputs_dropped: str | None
    """When, if they were. Then `input` is empty, and so is all that is read from it."""
    model: ModelIdentity
    reasons: "list[Reason] | None"
    verdicts: list[Verdict]
    in_incident: IncidentFacts | None
    earlier_steps: list[int]
    """Where the same id was decided before."""


class TableDetails(_Details):
    epoch_start: int
    imputed: dict[str, float | str]
    twin_trust: float
    pool_context: str | None
    calibrated: bool
    degraded: list[str]
    """Why a failed check cost the row its guarantee. Empty if none did."""
    policy: StoredPolicy


class SeriesDetails(_Details):
    series: StoredSeries
    usual: dict[str, list[float]]
    """The band of each feature that had a value and a past."""


ShownDecision = TableDetails | SeriesDetails


def show_decision(settings: Settings, view: View, id: str | None, step: int | None, explain: bool) -> ShownDecision:
    """The latest decision with this id, or the one at this step."""
    if (id is None) == (step is None):
        raise InputError("Name the decision by its id or by --step, and not by both.")
    *earlier, last = _find_steps(view, id) if id is not None else [step or 0]
    decision = describe_decision(settings, view, last, explain)
    decision["earlier_steps"] = earlier
    return decision


def _find_steps(view: View, id: str) -> list[int]:
    """The steps of the decisions with this id. Where rows have no id, the id is the step."""
    steps = steps_of_ids(view, spellings := list({id, tidy(id)}))
    try:
        steps = view.archive.steps_of_ids(spellings) + steps
    except ArchiveError as error:
        if not steps:
            raise
        log.warning(f"The archive was not searched for earlier decisions with this id. {error}")
    if not steps and id.isdecimal() and len(id) < 19:
        steps = [row.step for row in decided_rows(view, [int(id)]) if row.id is None]
    if not steps:
        raise InputError(f"No decision has the id '{id}'. `cppcoad audit export` lists them; --step takes a step.")
    return steps


def describe_decision(settings: Settings, view: View, step: int, explain: bool = False) -> ShownDecision:
    """With `explain`, reasons that were not stored are worked out, which loads the model."""
    if (decision := decision_at(view, step)) is None:
        raise InputError(f"There is no step {step:,}; the stream has {view.state.step:,}.")
    chunk, model = chunk_of(view, step), model_record(view, decision["model_version"])
    dropped = None if has_inputs(view, step) else _dropped_at(view, step)
    row = pd.DataFrame(index=[0]) if dropped else inputs_at(view, chunk, [step])
    cells: dict[str, Any] = next(iter(without_bands(without_notes(row)).to_dict("records")), {})
    incident = find_incident(view, decision["incident"] or 0)
    details: _Details = {
        **decision,
        "batch_name": chunk.body["batch_name"],
        "record": chunk.seq,
        "input": {name: None if pd.isna(value) else value for name, value in cells.items()},
        "archived": step <= view.archive.last_step,
        "inputs_dropped": dropped,
        "model": {
            "version": model["version"],
            "scorer": model["scorer"],
            "run_id": model["run_id"],
            "digest": model["digest"],
        },
        "reasons": stored_reasons(view, [step]).get(step),
        "verdicts": verdicts_on(view, step),
        "in_incident": incident_facts(incident) if incident else None,
        "earlier_steps": [],
    }
    if series := chunk.body.get("series"):
        features = [] if dropped else series["features"]
        bands = {name: row[list(band_columns(name))].iloc[0].dropna().tolist() for name in features}
        return {**details, "series": series, "usual": {name: band for name, band in bands.items() if band}}
    policy, (note,), values = chunk.body["policy"], row_notes(row), details["input"]
    per_context = METHODS[policy["method"]].per_context
    filled = {name: cast(float | str, values[name]) for name in note["filled"]} if note else {}
    values |= dict.fromkeys(filled)
    if details["reasons"] is None and explain and not dropped:
        from tasks.stream.detection.filling import explain_inputs

        scorer = load_version(settings, view, model["version"]).table_model
        details["reasons"] = explain_inputs(scorer, row, per_context)[0]
    key = decision["context"].casefold() if per_context and len(model["names"]) > 1 else POOLED
    calibrated, degraded = key not in chunk.body["uncalibrated"], note["reasons"] if note else []
    if dropped and calibrated and decision["guarantee"] == "none" != Policy(**policy).guarantee:
        degraded = ["The check's finding was dropped with the inputs."]
    return {
        **details,
        "epoch_start": max(epoch["first_step"] for epoch in view.state.epochs if epoch["first_step"] <= step),
        "imputed": {name: fill for name, fill in model["fills"].items() if not dropped and values[name] is None}
        | filled,
        "twin_trust": model["trust"].get(key, model["trust"][POOLED]),
        "pool_context": None if key == POOLED else decision["context"],
        "calibrated": calibrated,
        "degraded": degraded,
        "policy": policy,
    }


def _dropped_at(view: View, step: int) -> str:
    return next(record.at for record in view.records(RETENTION) if step <= record.body["last_step"])
