"""The model versions, and what the gate found of each."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from flows.web.visit import Visit
from tasks.base.links import version_url
from tasks.ledger.records.chain import MODEL
from tasks.ledger.triage import raised_share
from tasks.models.promotion import rollback_hold
from tasks.report.versions import outcomes_of, page_of_versions

PAGE = 20


def versions(visit: Visit) -> Response:
    before = visit.number("before")
    with visit.reading() as view:
        found, hold = page_of_versions(view, before, PAGE + 1), rollback_hold(view)
    more = len(found) > PAGE
    return visit.page("models.html", versions=found[:PAGE], more=more, before=before, state=view.state, hold=hold)


def version(visit: Visit) -> Response:
    number = visit.path_number
    with visit.reading() as view:
        if (record := view.find(MODEL, number)) is None:
            raise HTTPException(404, f"There is no model version {number}.")
        outcomes, sampled = outcomes_of(view, number), raised_share(view)
    in_mlflow = version_url(visit.settings, number)
    return visit.page(
        "model.html", record=record, outcomes=outcomes, state=view.state, in_mlflow=in_mlflow, sampled=sampled
    )
