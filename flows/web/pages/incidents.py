"""The list of incidents, and one of them."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from cppcoad.errors import InputError
from cppcoad.names import fold
from flows.web.pages.decisions import explained, row_facts
from flows.web.visit import Visit
from tasks.ledger.decisions.chunks import stored_reasons
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import find_incident
from tasks.ledger.entities.search import IncidentFilter, alarms_of_incident
from tasks.stream.review.incidents import IncidentList, page_of_incidents, read_since
from tasks.stream.review.spool import waiting_labels

PAGE, _ALARMS = 25, 10


def incident_list(visit: Visit) -> Response:
    before, problem = visit.number("before"), None
    with visit.reading() as view:
        archived = view.archive.newest
        try:
            found = page_of_incidents(view, _filter(visit), before, PAGE)
        except InputError as error:  # The form stays, so that the mistake can be mended in place.
            found, problem = IncidentList(incidents=[], more=False), str(error)
    return visit.page(
        "incident_list.html",
        400 if problem else 200,
        **found,
        problem=problem,
        before=before,
        filters={name: visit.text(name) for name in ("entity", "since", "state", "verdict", "held")},
        state=view.state,
        archived=archived,
        waiting=waiting_labels(visit.settings),
    )


def incident(visit: Visit) -> Response:
    before, waiting = visit.number("before"), waiting_labels(visit.settings)
    with visit.reading() as view:
        if (found := find_incident(view, visit.path_number)) is None:
            raise HTTPException(404, f"There is no incident {visit.path_number}.")
        peak = row_facts(visit, view, explained(visit, view, found["peak_step"], found["reasons"]), found)
        label = peaks_of(view, [found])[found["number"]]["label"]
        alarms = alarms_of_incident(view, found, before, _ALARMS + 1)
        reasons = stored_reasons(view, [alarm["step"] for alarm in alarms[:_ALARMS]])
    return visit.page(
        "incident.html",
        incident=found,
        **peak,
        label=label,
        alarms=alarms[:_ALARMS],
        alarm_reasons=reasons,
        more=len(alarms) > _ALARMS,
        before=before,
        waiting=waiting,
    )


def _filter(visit: Visit) -> IncidentFilter:
    entity, since, state = visit.text("entity"), visit.text("since"), visit.choice("state", ("open", "closed"))
    return IncidentFilter(
        key=entity and fold(entity),
        since=read_since(since, visit.settings.series.timezone, "'Since'") if since else None,
        is_open=state and state == "open",
        verdict=visit.choice("verdict", ("anomaly", "nominal", "none")),
        is_held=bool(visit.choice("held", ("yes",))),
    )
