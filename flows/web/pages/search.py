"""The search box: an incident's number, an entity's name, a row's id or a step."""

import re
from dataclasses import dataclass, replace
from difflib import get_close_matches

from starlette.datastructures import QueryParams
from starlette.responses import RedirectResponse, Response

from cppcoad.errors import InputError
from cppcoad.names import fold
from cppcoad.rows.times import NO_TIME
from flows.web.visit import Visit, url
from tasks.ledger.decisions.lookups import steps_of_ids
from tasks.ledger.entities.rows import entity_names, newest_time
from tasks.ledger.ledger import View
from tasks.stream.audit.show import find_steps

_INCIDENT = re.compile(r"(incident\s*:?\s*|#)?([0-9]{1,18})", re.IGNORECASE)
_STEP = re.compile(r"step\s*:?\s*([0-9][0-9,]{0,17})", re.IGNORECASE)
_LISTED, _LONGEST = 50, 300


@dataclass(frozen=True)
class NameMatch:
    names: dict[str, str]
    """By key: the entity of this very name, or else those that have it as a part."""
    is_exact: bool
    suggestions: list[str]


def match_entities(view: View, text: str) -> NameMatch:
    key, known = fold(text), {fold(text): text} if newest_time(view, text) != NO_TIME else entity_names(view)
    if key in known:
        return NameMatch({key: known[key]}, True, [])
    parts = {other: name for other, name in sorted(known.items()) if key in other}
    near = [] if parts or len(key) > _LONGEST else get_close_matches(key, list(known), n=2)
    return NameMatch(parts, False, [known[each] for each in near])


def anything(visit: Visit) -> Response:
    """What has one meaning is opened at once."""
    text, found = visit.text("q") or "", dict[str, str]()
    with visit.reading() as view:
        if (number := _INCIDENT.fullmatch(text)) and 0 < int(number[2]) <= view.state.incidents:
            found[f"/incidents/{int(number[2])}"] = f"Incident {int(number[2])}"
        # Without an id column, a bare number is a step only if it is no incident.
        if (visit.settings.data.id or not found) and (step := _step_of(view, text)):
            found[f"/decisions/{step}"] = f"Row {text}"
        match = match_entities(view, text) if text else NameMatch({}, False, [])
    if match.is_exact or not found:
        found |= {url("/incidents", entity=name): name for name in list(match.names.values())[:_LISTED]}
    if len(found) == 1:
        return RedirectResponse(next(iter(found)), 303)
    return visit.page("search.html", 200 if found else 404, query=text, found=found, match=match)


def decision(visit: Visit) -> Response:
    with visit.reading() as view:
        if step := _step_of(view, text := visit.text("id") or ""):
            return RedirectResponse(f"/decisions/{step}", 303)
    return anything(replace(visit, fields=QueryParams(q=text)))


def _step_of(view: View, text: str) -> int | None:
    """The latest with this id. An id goes before a step, since it may look like one."""
    named = int(match[1].replace(",", "")) if (match := _STEP.fullmatch(text)) else 0
    if 0 < named <= view.state.step and not steps_of_ids(view, [text]):
        return named
    try:
        return find_steps(view, text)[-1] if text else None
    except InputError:
        return None
