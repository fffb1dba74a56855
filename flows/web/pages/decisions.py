"""One decision, whether or not it alarmed."""

from collections.abc import Sequence
from typing import TypedDict

from starlette.exceptions import HTTPException
from starlette.responses import Response

from configs.loading import without_secrets
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from cppcoad.reasons import Reason
from flows.web.visit import Visit
from tasks.ledger.decisions.lookups import steps_of_ids
from tasks.ledger.ledger import View
from tasks.models.protocol import ShownDecision
from tasks.report.series_chart import SeriesChart, chart_around, chartable_features
from tasks.stream.audit.show import describe_decision, narrate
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
        facts = row_facts(visit, view, row, has_chart=True)
        namesakes = [step for step in steps_of_ids(view, [row["id"]]) if step != row["step"]]
    return visit.page("decision.html", **facts, namesakes=namesakes, waiting=waiting)


def chart(visit: Visit) -> Response:
    """The chart alone, for a card of the review queue."""
    with visit.reading() as view:
        row = _described(visit, view, visit.path_number)
        drawn = chart_around(view, row, visit.zone, visit.fields.get("feature"), blind=bool(visit.text("blind")))
    return visit.page("card_chart.html", chart=drawn)


def values(visit: Visit) -> Response:
    """The reasons and the features alone, for a card of the review queue."""
    with visit.reading() as view:
        found = values_at(visit.settings, view, visit.path_number, with_reasons=not visit.text("blind"))
    return visit.page("card_values.html", item=found)


def row_facts(visit: Visit, view: View, row: ShownDecision, has_chart: bool) -> RowFacts:
    return {
        "row": row,
        "usual": values_at(visit.settings, view, row["step"])["usual"],
        "chart": chart_around(view, row, visit.zone, visit.fields.get("feature"), effort=visit.effort)
        if has_chart
        else None,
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
