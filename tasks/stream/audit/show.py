"""All that the ledger knows about one decision, as facts and in plain words."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from cppcoad.names import tidy
from tasks.ledger.archive.store import ArchiveError
from tasks.ledger.decisions.annotations import without_bands, without_notes
from tasks.ledger.decisions.chunks import chunk_of, has_inputs, inputs_at, stored_reasons
from tasks.ledger.decisions.lookups import steps_of_ids
from tasks.ledger.decisions.reading import decision_at
from tasks.ledger.entities.incidents import find_incident
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import RETENTION, TRIAGE
from tasks.ledger.verdicts import decided_rows, verdicts_on
from tasks.ledger.wording.incidents import describe_outcome, incident_facts
from tasks.ledger.wording.phrases import count_of, describe_value
from tasks.ledger.wording.triage import describe_triaged
from tasks.models.kinds import kind_of
from tasks.models.loading import load_version
from tasks.models.protocol import ShownDecision

_VERDICTS = {1: "anomaly", 0: "nominal", None: "taken back"}


def show_decision(settings: Settings, view: View, id: str | None, step: int | None, explain: bool) -> ShownDecision:
    """The latest decision with this id, or the one at this step."""
    if (id is None) == (step is None):
        raise InputError("Name the decision by its id or by --step, and not by both.")
    *earlier, last = find_steps(view, id) if id is not None else [step or 0]
    decision = describe_decision(settings, view, last, explain)
    decision["earlier_steps"] = earlier
    return decision


def find_steps(view: View, id: str) -> list[int]:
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
    chunk, model = chunk_of(view, step), view.model(decision["model_version"])
    dropped = None if has_inputs(view, step) else _dropped_at(view, step)
    row = pd.DataFrame(index=[0]) if dropped else inputs_at(view, chunk, [step])
    cells: dict[str, Any] = next(iter(without_bands(without_notes(row)).to_dict("records")), {})
    incident = find_incident(view, decision["incident"] or 0)
    details: ShownDecision = {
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
        "triage": triage.body
        if decision["triage_score"] is not None and (triage := view.before(TRIAGE, chunk.seq))
        else None,
        "earlier_steps": [],
    }
    load = partial(load_version, settings, view) if explain and not dropped else None
    return kind_of(chunk.body).details(view, chunk.body, row, details, load)


def _dropped_at(view: View, step: int) -> str:
    return next(record.at for record in view.records(RETENTION) if step <= record.body["last_step"])


def narrate(d: ShownDecision) -> Iterator[tuple[str, str]]:
    """Each topic of `describe_decision`'s result, and what there is to say on it."""
    decision, *others = kind_of(d).narrate(d)
    yield decision
    if d["triage"]:
        yield "Triage", describe_triaged(d, d["triage"], kind_of(d).case)
    when = f"Step {d['step']:,}, decided {d['decided_at']} in batch {d['batch']} ({d['batch_name']})."
    yield "When", when + " It is now in the archive." * d["archived"]
    if d["inputs_dropped"]:
        yield "Input", f"Dropped for its age at {d['inputs_dropped']}."
        others = [each for each in others if each[0] not in {"Usual", "Imputed"}]
    else:
        yield "Input", ", ".join(f"{name} = {describe_value(value)}" for name, value in d["input"].items())
    yield from others
    if incident := d["in_incident"]:
        span = f"{count_of(incident['alarms'], 'alarm')} from {incident['start']} to {incident['last_alarm']}"
        standing = f"{incident['incident']} ({incident['entity']}), {'open' if incident['open'] else 'closed'}: {span}."
        yield "Incident", f"{standing} {describe_outcome(incident)}".strip()
    verdicts = [f"{_VERDICTS[v['label']]} ({v['from']}, {v['at']})" for v in d["verdicts"]]
    yield "Label", ", then ".join(verdicts) or "None yet."
