"""The console's routes."""

from collections.abc import Callable

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from configs.settings import Settings
from flows.web.access import Access
from flows.web.assets import asset
from flows.web.guard import Guard, error_page
from flows.web.pages import decisions, fleet, home, incidents, models, review, search, session
from flows.web.pages import review as verdicts
from flows.web.visit import Visit


def create_console(current_settings: Callable[[], Settings], access: Access) -> Starlette:
    routes = [
        _route("GET", "/", home.overview),
        _route("GET", "/incidents", incidents.incident_list),
        _route("GET", "/incidents/{number}", incidents.incident),
        _route("POST", "/incidents/{number}/accept", incidents.accept),
        _route("GET", "/fleet", fleet.chart),
        _route("POST", "/fleet/retire", fleet.retire),
        _route("GET", "/search", search.anything),
        _route("GET", "/decisions", search.decision),
        _route("GET", "/decisions/{number}", decisions.decision),
        _route("GET", "/decisions/{number}/chart", decisions.chart),
        _route("GET", "/decisions/{number}/values", decisions.values),
        _route("GET", "/review", review.queue),
        _route("GET", "/models", models.versions),
        _route("GET", "/models/{number}", models.version),
        _route("POST", "/verdicts", verdicts.give),
        _route("POST", "/name", session.set_name),
        _route("GET", "/sign-in", Visit.go_back),
        _route("POST", "/sign-in", session.sign_in),
        _route("POST", "/sign-out", session.sign_out),
        Route("/static/{name}", asset),
    ]
    guard = Middleware(Guard, current_settings, access)
    app = Starlette(routes=routes, middleware=[guard], exception_handlers={HTTPException: error_page})
    # Such a redirect names the host, which behind a proxy is the wrong one.
    app.router.redirect_slashes = False
    return app


def _route(method: str, path: str, page: Callable[[Visit], Response]) -> Route:
    def endpoint(request: Request) -> Response:
        return page(request.scope["visit"])

    return Route(path, endpoint, methods=[method])
