"""What every request to the console passes on its way in, and every answer on its way out."""

import os
import traceback
from collections.abc import Callable
from dataclasses import replace

from starlette.datastructures import MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from configs.loading import without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from flows.web.access import Access
from flows.web.visit import Visit
from tasks.ledger.wording.output import describe_error

MOST_BYTES = 64 * 1024
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    # Under `no-referrer` a browser would send our own forms with the Origin `null`.
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_TITLES = {
    400: "That cannot be done",
    403: "Refused",
    404: "Not found",
    405: "That cannot be done",
    413: "Too large",
    500: "Something went wrong",
    503: "Not available now",
}
_STOCK_TEXTS = {"Not Found": "There is no such page.", "Method Not Allowed": "This address takes another method."}


class Guard:
    """A route is closed unless it is named here, so a new page cannot be left open by mistake."""

    def __init__(self, app: ASGIApp, current_settings: Callable[[], Settings], access: Access) -> None:
        self._app, self._current_settings, self._access = app, current_settings, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        scope["visit"] = Visit(request, self._current_settings(), self._access, request.query_params)
        try:
            if (answer := self._refusal(scope["visit"])) is None:
                scope["visit"] = replace(scope["visit"], fields=await _fields(request))
            await (answer or self._app)(scope, receive, send_with_headers)
        except ClientDisconnect:
            pass
        except Exception as error:
            await error_page(request, error)(scope, receive, send_with_headers)

    def _refusal(self, visit: Visit) -> Response | None:
        request, path = visit.request, visit.request.scope["path"]
        writes = request.method not in ("GET", "HEAD")
        if path.startswith("/static/") and not writes:
            return None
        if reason := self._access.refusal(request.headers, writes):
            raise HTTPException(403, reason)
        if path == "/sign-in" or self._access.admits(request.headers, request.cookies.get(visit.session_cookie, "")):
            return None
        if visit.wants_json:
            answer: Response = JSONResponse({"error": "You are not signed in. Reload the page."}, 401)
        else:
            answer = visit.page("sign_in.html", 401, note="Nothing was changed. Sign in first." if writes else None)
        answer.headers["WWW-Authenticate"] = "Bearer"
        return answer


def error_page(request: Request, error: Exception) -> Response:
    visit: Visit = request.scope["visit"]
    if isinstance(error, HTTPException):
        status, text = error.status_code, _STOCK_TEXTS.get(error.detail, error.detail)
    elif isinstance(error, CppcoadError | OSError):
        status, text = 400 if isinstance(error, InputError) else 503, without_secrets(describe_error(error))
    else:
        if os.environ.get("CPPCOAD_DEBUG"):
            traceback.print_exception(error)
        log.warning(f"The console could not answer. {without_secrets(describe_error(error))}")
        status, text = 500, "This is a fault in cppcoad. The log of the console has the cause."
    if visit.wants_json:
        return JSONResponse({"error": text}, status)
    # Whoever is turned away learns nothing of the stream, not even its name.
    return visit.page("error.html", status, title=_TITLES[status], text=text, is_bare=status in (403, 413))


async def _fields(request: Request) -> QueryParams:
    """The body is counted as it comes, since a chunked one declares no length."""
    body = b""
    async for piece in request.stream():
        if len(body := body + piece) > MOST_BYTES:
            raise HTTPException(413, f"A request may hold {MOST_BYTES // 1024} KB. For a file, use `cppcoad label`.")
    return QueryParams([*request.query_params.multi_items(), *QueryParams(body).multi_items()])
