"""One decision, whether or not it alarmed."""

from collections.abc import Sequence
from typing import TypedDict

from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse, Response

from configs.loading import without_secrets
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from cppcoad.reasons import Reason
from flows.web.visit import Visit
from tasks.ledger.ledger import View
from tasks.ledger.records.stream import StoredIncident
from tasks.models.protocol import ShownDecision
from tasks.report.series_chart import SeriesChart, chart_around, chartable_features
from tasks.stream.audit.show import describe_decision, narrate, show_decision
from tasks.stream.review.decided_rows import values_at
from tasks.stream.review.spool import waiting_labels


class RowFacts(TypedDict):
    """The variables of `row.html`."""

    row: ShownDecision
    usual: dict[str, list[float] | str]
    chart: SeriesChart | None
    chartable: list[str]
    trail: list[tuple[str, str]]


def decision(visit: Visit) -> Response:
    # Read before the ledger, or a verdict that enters it meanwhile would be seen in neither.
    waiting = waiting_labels(visit.settings)
    with visit.reading() as view:
        row = explained(visit, view, visit.path_number)
        facts = row_facts(visit, view, row)
    return visit.page("decision.html", **facts, waiting=waiting)


def chart(visit: Visit) -> Response:
    """The chart alone, for a card of the review queue."""
    with visit.reading() as view:
        row = _described(visit, view, visit.path_number)
        drawn = chart_around(view, row, feature=visit.fields.get("feature"), blind=bool(visit.text("blind")))
    return visit.page("card_chart.html", chart=drawn)


def values(visit: Visit) -> Response:
    """The reasons and the features alone, for a card of the review queue."""
    with visit.reading() as view:
        found = values_at(visit.settings, view, visit.path_number, with_reasons=not visit.text("blind"))
    return visit.page("card_values.html", item=found)


def find(visit: Visit) -> Response:
    with visit.reading() as view:
        try:
            step = show_decision(visit.settings, view, visit.text("id") or "", None, explain=False)["step"]
        except InputError:
            raise HTTPException(404, f"No decision has the id '{visit.text('id') or ''}'.") from None
    return RedirectResponse(f"/decisions/{step}", 303)


def row_facts(visit: Visit, view: View, row: ShownDecision, incident: StoredIncident | None = None) -> RowFacts:
    """With the `incident` whose peak the row is, the chart is that of the incident."""
    return {
        "row": row,
        "usual": values_at(visit.settings, view, row["step"])["usual"],
        "chart": chart_around(view, row, incident, visit.fields.get("feature")),
        "chartable": chartable_features(row),
        "trail": list(narrate(row)),
    }


def explained(visit: Visit, view: View, step: int, known: Sequence[Reason] = ()) -> ShownDecision:
    """Reasons that were not stored are worked out for an alarm, and for another row if the visitor asks."""
    row = _described(visit, view, step)
    row["reasons"] = list(known) or row["reasons"]
    if row["reasons"] is None and (row["alarm"] or visit.text("explain")):
        try:
            return describe_decision(visit.settings, view, step, explain=True)
        except CppcoadError as error:
            log.warning(f"Step {step:,} is shown without its reasons. {without_secrets(str(error))}")
    return row


def _described(visit: Visit, view: View, step: int) -> ShownDecision:
    try:
        return describe_decision(visit.settings, view, step)
    except InputError as error:
        raise HTTPException(404, str(error)) from None
