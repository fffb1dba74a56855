"""Whether the pipeline needs a person now. A ledger that cannot be read is an answer here, not an error."""

from configs.loading import without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.ledger.ledger import Ledger
from tasks.status.attention import pipeline_notes
from tasks.status.fields import Checkup
from tasks.status.pipeline import pipeline_facts
from tasks.status.stream import stream_status
from tasks.wording.errors import describe_error


def check_up(settings: Settings) -> Checkup:
    try:
        with Ledger(settings).reading() as view:
            status = stream_status(settings, view)
    except (CppcoadError, OSError) as error:
        facts = pipeline_facts(settings, None)
        recorded = any(problem["subject"] == "ledger" for problem in facts["problems"])
        cause = [] if recorded else [without_secrets(describe_error(error))]
        return Checkup([*cause, *pipeline_notes(settings, facts)], facts, None)
    return Checkup(status["urgent"], status, status)
