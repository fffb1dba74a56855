"""The Prefect server that a command's flows report to: the team's, `serve`'s, or one of its own."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock, Timeout

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from flows.runtime.children import answers, free_port, supervised, wait_until_it_answers

log = logging.getLogger("cppcoad")

_EMBEDDED_SERVER = """
import sys, uvicorn
from prefect.server.api.server import create_app
app = create_app(ephemeral=True)
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="warning", timeout_graceful_shutdown=2)
"""


def given_api_url(settings: Settings) -> str | None:
    if settings.stores.prefect:
        return with_secrets(settings.stores.prefect, "stores.prefect")
    return os.environ.get("PREFECT_API_URL") or None


def prefect_environment(settings: Settings) -> dict[str, str]:
    """Prefect keeps its files in the workspace, and its console lines give way to our progress lines."""
    home = settings.home / "prefect"
    return {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{quote(str(home / 'prefect.db'))}",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_LOGGING_EXTRA_LOGGERS": "cppcoad",
        "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
        "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
    }


def serve_lock(settings: Settings) -> FileLock:
    """Held for as long as `serve` runs a Prefect server, whose URL is then in `serve_address_file`."""
    return FileLock(settings.home / "prefect" / "serve.lock")


def serve_address_file(settings: Settings) -> Path:
    return settings.home / "prefect" / "serve.url"


@contextmanager
def orchestrator(settings: Settings, *preload: str) -> Iterator[None]:
    """Flows are imported and called inside this block. The `preload` modules load while a server starts."""
    (settings.home / "prefect").mkdir(parents=True, exist_ok=True)
    if "prefect" not in sys.modules:
        os.environ.update(prefect_environment(settings))
    with ExitStack() as stack:
        url = given_api_url(settings) or _served_url(settings) or _start_embedded(settings, stack, preload)

        from prefect.settings import PREFECT_API_URL, temporary_settings

        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        _require_reachable(url)
        stack.callback(_flush)
        yield


def _served_url(settings: Settings) -> str | None:
    try:
        with serve_lock(settings).acquire(blocking=False):
            return None
    except Timeout:
        file = serve_address_file(settings)
        return url if file.exists() and answers(f"{(url := file.read_text())}/health") else None


def _start_embedded(settings: Settings, stack: ExitStack, preload: tuple[str, ...]) -> str:
    """Prefect's own ephemeral server would outlive a killed command, and cannot start beside our imports."""
    log.info("Starting the embedded Prefect server")
    server_log = settings.home / "logs" / "prefect-embedded.log"
    # Two servers that start together would both migrate the database.
    with FileLock(settings.home / "prefect" / "start.lock"):
        port = free_port()
        url = f"http://127.0.0.1:{port}/api"
        environment = prefect_environment(settings) | {
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
            "PREFECT_SERVER_UI_ENABLED": "false",
        }
        server = stack.enter_context(supervised(["-c", _EMBEDDED_SERVER, str(port)], server_log, environment))
        for module in preload:
            import_module(module)
        wait_until_it_answers(f"{url}/health", server, "Prefect", server_log)
    return url


def _require_reachable(url: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise CppcoadError(
                f"The Prefect server at {without_secrets(url)} does not answer. Start it, or unset "
                "stores.prefect and PREFECT_API_URL to use the embedded one."
            )


def _flush() -> None:
    """Logs and task states travel in the background, and must arrive before the server stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
