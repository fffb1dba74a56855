"""One request as a page sees it: its fields, the stream, and the ways to answer."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import unquote, urlencode

from jinja2 import Environment
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.contexts import EVERYTHING
from flows.web.access import Access
from flows.web.assets import asset_url
from flows.web.features import feature_rows
from tasks.ledger.ledger import Ledger, View
from tasks.report.formats import visible
from tasks.report.templating import template_environment

NAME_COOKIE, LONGEST_NAME = "cppcoad_name", 80
_OWN_PATH = re.compile(r"/(?!/)[\w./?&=%+~-]*", re.ASCII)
_NUMBER = re.compile(r"[0-9]{1,18}")


@dataclass(frozen=True)
class Visit:
    request: Request
    settings: Settings
    access: Access
    fields: QueryParams
    """Those of the address and of the form."""

    @property
    def name(self) -> str | None:
        """What the analyst asked to be called in the ledger."""
        return visible(" ".join(unquote(self.request.cookies.get(NAME_COOKIE, "")).split()))[:LONGEST_NAME] or None

    @property
    def zone(self) -> str:
        return self.settings.series.timezone

    @property
    def effort(self) -> int:
        """For charts, which leave rows out in a large fleet unless they are asked for more."""
        return 10 if self.text("detail") else 1

    @property
    def session_cookie(self) -> str:
        """Cookies ignore ports, and each stream may have a token of its own."""
        return f"cppcoad_session_{self.settings.stream}"

    @property
    def here(self) -> str:
        """The page to come back to after a form."""
        scope = self.request.scope
        path = f"{scope['path']}?{scope['query_string'].decode('latin-1')}".rstrip("?")
        return _own_path(path) if self.request.method == "GET" else self.back

    @property
    def back(self) -> str:
        return _own_path(self.fields.get("back", "/"))

    @property
    def wants_json(self) -> bool:
        return "application/json" in self.request.headers.get("accept", "")

    def text(self, field: str) -> str | None:
        return self.fields.get(field, "").strip() or None

    def choice(self, field: str, allowed: tuple[str, ...]) -> Any:
        if (text := self.text(field)) not in (None, *allowed):
            raise InputError(f"'{field}' takes {' or '.join(allowed)}; got '{text}'.")
        return text

    def number(self, field: str) -> int | None:
        if (text := self.text(field)) and not _NUMBER.fullmatch(text):
            raise InputError(f"'{field}' takes a whole number; got '{text}'.")
        return int(text) if text else None

    @property
    def path_number(self) -> int:
        if not _NUMBER.fullmatch(text := self.request.path_params["number"]):
            raise HTTPException(404)
        return int(text)

    @contextmanager
    def reading(self) -> Iterator[View]:
        """The ledger is opened anew, as by a command, so a page follows a restore or the end of an outage."""
        with Ledger(self.settings).reading() as view:
            yield view

    def page(self, template: str, status_code: int = 200, **variables: Any) -> Response:
        return HTMLResponse(
            visible(_templates(self.zone).get_template(template).render(variables, visit=self)), status_code
        )

    def go_back(self) -> Response:
        return RedirectResponse(self.back, 303)


def url(path: str, **fields: Any) -> str:
    """
    >>> url("/incidents", entity="a&b", since=None)
    '/incidents?entity=a%26b'
    """
    query = urlencode({name: value for name, value in fields.items() if value}, doseq=True, errors="replace")
    return f"{path}?{query}" if query else path


def _own_path(text: str) -> str:
    r"""Anything that a browser might take for another site leads home.

    >>> [_own_path(text) for text in ("/review?a=1", "//example.com", "/\\example.com", "https://example.com")]
    ['/review?a=1', '/', '/', '/']
    """
    return text if _OWN_PATH.fullmatch(text) else "/"


@cache
def _templates(zone: str) -> Environment:
    templates = template_environment(zone, "flows.web")
    templates.globals |= {"url": url, "asset_url": asset_url, "feature_rows": feature_rows, "no_context": EVERYTHING}
    return templates
