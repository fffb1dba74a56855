"""The newest alarms, each with the features that drove it."""

import logging
from itertools import groupby
from typing import Any

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.stream.policy import METHODS
from tasks.ledger.chain import Record
from tasks.ledger.decisions import chunk_inputs, chunk_of, chunk_reasons, newest_decisions
from tasks.ledger.ledger import View
from tasks.ledger.tables import decisions
from tasks.registry.versions import load_version

log = logging.getLogger("cppcoad")
_SHOWN = 15


def recent_alarms(settings: Settings, view: View) -> list[dict[str, Any]]:
    """Newest first. `reasons` is None where they were not stored and the model cannot be loaded."""
    alarms = newest_decisions(view, decisions.c.alarm == 1, count=_SHOWN)
    reasons: dict[int, Any] = {}
    for chunk, group in groupby((alarm["step"] for alarm in alarms), key=lambda step: chunk_of(view, step)):
        reasons |= chunk_reasons(view, chunk)
        if unexplained := [step for step in group if step not in reasons]:
            reasons |= _work_out(settings, view, chunk, unexplained)
    return [alarm | {"reasons": reasons.get(alarm["step"])} for alarm in alarms]


def _work_out(settings: Settings, view: View, chunk: Record, steps: list[int]) -> dict[int, Any]:
    """A batch stores the reasons of its first alarms only, and the newest are its last."""
    from cppcoad.model.explain import explain

    try:
        model = load_version(settings, view, chunk.body["model_version"]).model
        rows = chunk_inputs(view, chunk).iloc[[step - chunk.body["first_step"] for step in steps]]
        return dict(zip(steps, explain(model, rows, METHODS[chunk.body["policy"]["method"]].per_context), strict=True))
    except CppcoadError as error:
        log.warning(f"Some alarms are listed without their reasons. {error}")
        return {}
