"""Signing in and out, and the analyst's name."""

from urllib.parse import quote

from starlette.responses import Response

from flows.web.access import SESSION_SECONDS
from flows.web.visit import LONGEST_NAME, NAME_COOKIE, Visit

_YEAR = 365 * 86400


def sign_in(visit: Visit) -> Response:
    # A token in an address would end up in logs and histories.
    if "token" in visit.request.query_params or not visit.access.is_token(visit.fields.get("token", "")):
        return visit.page("sign_in.html", 401, note="That is not the token.")
    answer = set_name(visit) if visit.text("name") else visit.go_back()
    return _with_cookie(visit, answer, visit.session_cookie, visit.access.new_session(), SESSION_SECONDS)


def sign_out(visit: Visit) -> Response:
    return _with_cookie(visit, visit.go_back(), visit.session_cookie, "", 0)


def set_name(visit: Visit) -> Response:
    name = quote((visit.text("name") or "")[:LONGEST_NAME], safe="", errors="replace")
    return _with_cookie(visit, visit.go_back(), NAME_COOKIE, name, _YEAR if name else 0)


def _with_cookie(visit: Visit, answer: Response, name: str, value: str, seconds: int) -> Response:
    """`Lax`, so that the link in an alert opens without another sign-in."""
    is_secure = visit.request.headers.get("origin", visit.request.scope["scheme"]).startswith("https")
    answer.set_cookie(name, value, seconds, secure=is_secure, httponly=True, samesite="lax")
    return answer
