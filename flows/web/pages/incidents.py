"""The list of incidents, one of them, and accepting it."""

from collections.abc import Callable
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from cppcoad.errors import InputError
from cppcoad.names import fold
from cppcoad.rows.times import SECOND
from flows.web.pages.decisions import explained, row_facts
from flows.web.pages.search import NameMatch, match_entities
from flows.web.visit import Visit
from tasks.ledger.database.opening import LedgerBusyError
from tasks.ledger.decisions.chunks import stored_reasons
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import find_incident, is_silence, open_incidents
from tasks.ledger.entities.rows import newest_time, recent_entities
from tasks.ledger.entities.search import IncidentFilter, alarms_of_incident, count_matches
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.wording.incidents import incident_facts
from tasks.report.series_chart import incident_charts
from tasks.report.standing import Standing, companions, standings
from tasks.stream.detection.actions import Acted, accept_incident
from tasks.stream.review.incidents import IncidentList, page_of_incidents, read_since
from tasks.stream.review.spool import waiting_labels

PAGE, _ALARMS, _CHARTS = 25, 10, 12
_MOST_COUNTED = _MOST_SUGGESTED = 500
_SUGGESTING_STEPS = 5000
_LATELY = 7 * 86_400 * SECOND
"""The charts of an incident that ended longer ago would squeeze it, so they reach the newest row only if asked."""
_PATIENCE = 10


def incident_list(visit: Visit) -> Response:
    before, problem, entity = visit.number("before"), None, visit.text("entity")
    filters = {name: visit.text(name) for name in ("entity", "since", "state", "verdict", "held")}
    with visit.reading() as view:
        archived, known = view.archive.newest, recent_entities(view, _SUGGESTING_STEPS) if view.state.incidents else {}
        match, matches = match_entities(view, entity) if entity else None, None
        try:
            found = page_of_incidents(view, only := _filter(visit, match), before, PAGE)
            if any(filters.values()):
                is_all = not (before or found["more"])
                matches = len(found["incidents"]) if is_all else count_matches(view, only, _MOST_COUNTED + 1)
        except InputError as error:  # The form stays, so that the mistake can be mended in place.
            found, problem = IncidentList(incidents=[], more=False), str(error)
        last_row = newest_time(view, entity) if match and match.is_exact else None
    return visit.page(
        "incident_list.html",
        400 if problem else 200,
        **found,
        problem=problem,
        before=before,
        filters=filters,
        matches=matches,
        most_counted=_MOST_COUNTED,
        match=match,
        last_row=last_row,
        suggested=sorted(list(known.values())[:_MOST_SUGGESTED]),
        state=view.state,
        archived=archived,
        waiting=waiting_labels(visit.settings),
    )


def incident(visit: Visit) -> Response:
    waiting = waiting_labels(visit.settings)
    with visit.reading() as view:
        if (found := find_incident(view, visit.path_number)) is None:
            raise HTTPException(404, f"There is no incident {visit.path_number}.")
        (standing,), clock, key = standings(view, [found]), newest_time(view, None), fold(found["entity"])
        own = (
            {"charts": incident_charts(view, [(standing, 1)], visit.zone)[0]}
            if is_silence(found)
            else _anomaly(visit, view, standing)
        )
        others = companions(view, found)
        siblings = [each for each in open_incidents(view, [key]).get(key, ()) if each["number"] != found["number"]]
    return visit.page(
        "silence.html" if is_silence(found) else "anomaly.html",
        **own,
        incident=found,
        facts=incident_facts(found),
        standing=standing,
        clock=clock,
        companions=others,
        siblings=siblings,
        waiting=waiting,
    )


def accept(visit: Visit) -> Response:
    return acting(visit, accept_incident, visit.path_number)


def acting(visit: Visit, action: Callable[..., Acted], subject: int | str) -> Response:
    """Its alerts go out with the next run, or with `serve`'s next look."""
    try:
        acted = action(
            visit.settings, Ledger(visit.settings), subject, visit.text("reason") or "", visit.name, _PATIENCE
        )
    except LedgerBusyError:
        raise HTTPException(503, "A batch is being decided, so nothing was changed. Try again in a moment.") from None
    return JSONResponse(acted) if visit.wants_json else visit.go_back()


def _anomaly(visit: Visit, view: View, standing: Standing) -> dict[str, Any]:
    found, before, span = standing.incident, visit.number("before"), visit.choice("span", ("around", "newest"))
    peak = explained(visit, view, found["peak_step"], found["reasons"])
    to_newest = span == "newest" if span else standing.last_row <= found["end"] + _LATELY
    (charts,) = incident_charts(view, [(standing, _CHARTS * visit.effort)], visit.zone, to_newest, visit.effort)
    alarms = alarms_of_incident(view, found, before, _ALARMS + 1)
    return {
        **row_facts(visit, view, peak, has_chart=not charts or bool(visit.text("feature"))),
        "charts": charts,
        "to_newest": to_newest,
        "label": peaks_of(view, [found])[found["number"]]["label"],
        "alarms": alarms[:_ALARMS],
        "alarm_reasons": stored_reasons(view, [alarm["step"] for alarm in alarms[:_ALARMS]]),
        "more": len(alarms) > _ALARMS,
        "before": before,
    }


def _filter(visit: Visit, match: NameMatch | None) -> IncidentFilter:
    since, state = visit.text("since"), visit.choice("state", ("open", "closed"))
    return IncidentFilter(
        keys=match.names.keys() if match else None,
        since=read_since(since, visit.zone, "'Since'", visit.zone) if since else None,
        is_open=state and state == "open",
        verdict=visit.choice("verdict", ("anomaly", "nominal", "none")),
        is_held=bool(visit.choice("held", ("yes",))),
    )
