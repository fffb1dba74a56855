"""The review queue, a round at a time."""

from starlette.responses import Response

from flows.web.visit import Visit
from tasks.ledger.ledger import Ledger
from tasks.review.queue import review_queue

ROUND = 25


def queue(visit: Visit) -> Response:
    ledger, skipped = Ledger(visit.settings), visit.fields.getlist("skip")
    state = ledger.state()
    return visit.page(
        "review.html",
        **review_queue(visit.settings, ledger, ROUND, skipped),
        has_model=state.champion is not None,
        skipped=skipped,
        last=visit.fields.get("last"),
    )
