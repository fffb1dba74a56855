"""The review queue, a round at a time."""

from starlette.responses import Response

from flows.web.visit import Visit
from tasks.ledger.ledger import Ledger
from tasks.stream.review.decided_rows import values_at
from tasks.stream.review.queue import review_queue

ROUND = 25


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
