"""The review queue, a round at a time, and taking a verdict from a form or from the script."""

from starlette.responses import JSONResponse, Response

from cppcoad.errors import InputError
from flows.web.visit import Visit
from tasks.ledger.ledger import Ledger
from tasks.stream.review.decided_rows import values_at
from tasks.stream.review.labelling import give_verdict, label_incident
from tasks.stream.review.queue import review_queue

ROUND = 25
_LABELS = {"anomaly": 1, "nominal": 0, "none": None}
_PATIENCE = 0.25
"""Seconds to wait for a running batch. The verdict is saved by then, so waiting longer would gain nothing."""


def queue(visit: Visit) -> Response:
    ledger, skipped = Ledger(visit.settings), visit.fields.getlist("skip")
    rows = review_queue(visit.settings, ledger, ROUND, skipped, with_values=False)
    with ledger.reading() as view:
        has_model = view.state.champion is not None
        # The script fetches those of the other cards.
        for item in rows["items"][:1]:
            if item["step"]:
                item.update(values_at(visit.settings, view, item["step"], with_reasons=item["kind"] == "alarm"))
    return visit.page("review.html", **rows, has_model=has_model, skipped=skipped, last=visit.fields.get("last"))


def give(visit: Visit) -> Response:
    id, incident, word = visit.fields.get("id"), visit.number("incident"), visit.choice("label", tuple(_LABELS))
    settings, by = visit.settings, visit.name
    if word and id and incident is None:
        counts = give_verdict(settings, Ledger(settings), id, _LABELS[word], by, "the console", patience=_PATIENCE)
    elif word and incident is not None and not id:
        counts = label_incident(settings, Ledger(settings), incident, _LABELS[word], by, patience=_PATIENCE)
    else:
        raise InputError("A verdict needs a `label` of anomaly, nominal or none, and either an `id` or an `incident`.")
    return JSONResponse(counts) if visit.wants_json else visit.go_back()
