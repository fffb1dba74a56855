"""The newest alarms, each with the features that drove it."""

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.log import log
from cppcoad.reasons import Reason
from cppcoad.stream.policy import METHODS
from tasks.ledger.decisions.chunks import inputs_at, steps_by_chunk, stored_reasons
from tasks.ledger.decisions.reading import Decision, newest_alarms
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.kinds import kind_of
from tasks.models.loading import load_version
from tasks.models.tables.kind import TABLES

_SHOWN = 15


class ExplainedAlarm(Decision):
    reasons: list[Reason] | None
    """None where they were not stored and the model cannot be loaded."""


def recent_alarms(settings: Settings, view: View) -> list[ExplainedAlarm]:
    """Newest first. Those from a time when the stream followed series have no p-value, and are left out."""
    alarms, shown = {alarm["step"]: alarm for alarm in newest_alarms(view, _SHOWN)}, list[ExplainedAlarm]()
    for chunk, steps in steps_by_chunk(view, alarms):
        if kind_of(chunk.body) is not TABLES:
            continue
        reasons = stored_reasons(view, steps)
        if unexplained := [step for step in steps if step not in reasons]:
            reasons |= _explain_unstored(settings, view, chunk, unexplained)
        shown += [{**alarms[step], "reasons": reasons.get(step)} for step in steps]
    return shown


def _explain_unstored(
    settings: Settings, view: View, chunk: Record[ChunkRecord], steps: list[int]
) -> dict[int, list[Reason]]:
    """A batch stores the reasons of its first alarms only, and the newest are its last."""
    from tasks.models.tables.degradation import explain_inputs

    try:
        model = load_version(settings, view, chunk.body["model_version"]).model
        rows = inputs_at(view, chunk, steps)
        per_context = METHODS[chunk.body["policy"]["method"]].per_context
        return dict(zip(steps, explain_inputs(model, rows, per_context), strict=True))
    except CppcoadError as error:
        log.warning(f"Some alarms are listed without their reasons. {error}")
        return {}
