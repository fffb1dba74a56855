"""`/healthz` and `/metrics`, for a monitoring system. Each request reads the stores anew."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from prometheus_client import Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from configs.settings import Settings
from tasks.ledger.wording.output import strict_json
from tasks.operations.health.metrics import metric_families
from tasks.operations.health.status import check_up

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


@dataclass(frozen=True)
class _StatusCollector(Collector):
    settings: Settings

    def collect(self) -> Iterable[Metric]:
        return metric_families(self.settings.stream, check_up(self.settings))


def create_app(current_settings: Callable[[], Settings]) -> Starlette:
    def healthz(_: Request) -> Response:
        settings = current_settings()
        urgent = check_up(settings).urgent
        content = strict_json({"stream": settings.stream, "ok": not urgent, "urgent": urgent})
        return Response(content, 503 if urgent else 200, _HEADERS, "application/json")

    def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(_StatusCollector(current_settings())), headers=_HEADERS | {"Content-Type": content_type})

    return Starlette(routes=[Route("/healthz", healthz), Route("/metrics", metrics)])


def beside_probes(console: ASGIApp, current_settings: Callable[[], Settings]) -> ASGIApp:
    """The two routes stay open to any client and Host, and all others are the console's."""
    probes = create_app(current_settings)

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        is_probe = scope.get("path", "").rstrip("/") in ("/healthz", "/metrics")
        await (probes if is_probe else console)(scope, receive, send)

    return app
