"""The Prefect server that a command's flows report to: the team's, `serve`'s, or one of its own."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from urllib.parse import quote, urlsplit

from filelock import FileLock, Timeout

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.log import log
from flows.runtime.loading import loading_libraries
from flows.runtime.profile import api_answers, profile_api_url, profiles_file
from flows.runtime.servers import answers, bypass_proxy, hosted, listen


def given_api_url(settings: Settings) -> str | None:
    """The team's server: from the settings, the environment or the user's Prefect profile, in that order."""
    if settings.stores.prefect:
        return with_secrets(settings.stores.prefect, "stores.prefect")
    return os.environ.get("PREFECT_API_URL") or profile_api_url()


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


def server_environment(settings: Settings) -> dict[str, str]:
    """A server of the workspace takes nothing from the user's profile, which describes another one."""
    own = {"PREFECT_PROFILES_PATH": str(settings.home / "prefect" / "profiles.toml"), "PREFECT_PROFILE": "ephemeral"}
    return prefect_environment(settings) | own | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}


def serve_lock(settings: Settings) -> FileLock:
    """Held for as long as `serve` runs a Prefect server, whose URL is then in `serve_address_file`."""
    return FileLock(settings.home / "prefect" / "serve.lock")


def serve_address_file(settings: Settings) -> Path:
    return settings.home / "prefect" / "serve.url"


def start_lock(settings: Settings) -> FileLock:
    """Two servers that start together would both migrate the database."""
    return FileLock(settings.home / "prefect" / "start.lock")


def prepare_prefect(settings: Settings) -> None:
    """Prefect reads its environment once, as it is imported."""
    (settings.home / "prefect").mkdir(parents=True, exist_ok=True)
    if "prefect" not in sys.modules:
        os.environ.update(prefect_environment(settings), PREFECT_PROFILES_PATH=str(profiles_file()))


@contextmanager
def orchestrator(settings: Settings, *preload: str) -> Iterator[None]:
    """Flows are imported and called inside this block. The `preload` modules load while a server starts."""
    prepare_prefect(settings)
    with ExitStack() as stack:
        url = given_api_url(settings) or served_url(settings) or _start_embedded(settings, stack, preload)
        stack.enter_context(connected(url, ours=not given_api_url(settings)))
        yield


@contextmanager
def connected(url: str, ours: bool) -> Iterator[None]:
    """Inside this block, Prefect's clients talk to this API."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if ours:
        bypass_proxy(urlsplit(url).hostname or "")
    with temporary_settings({PREFECT_API_URL: url}):
        _require_reachable(url)
        try:
            yield
        finally:
            _flush()


def claimed_url(settings: Settings) -> str | None:
    """The API of the server that a living `serve` has started in this workspace."""
    try:
        with serve_lock(settings).acquire(blocking=False):
            return None
    except Timeout:
        with suppress(FileNotFoundError):
            return serve_address_file(settings).read_text()
        return None


def served_url(settings: Settings) -> str | None:
    """The same, if it answers."""
    url = claimed_url(settings)
    return url if url and answers(f"{url}/health") else None


def _start_embedded(settings: Settings, stack: ExitStack, preload: tuple[str, ...]) -> str:
    """Prefect's own ephemeral server would outlive a killed command, and cannot start beside our imports."""
    log.info("Starting the embedded Prefect server")
    environment = server_environment(settings) | {"PREFECT_SERVER_UI_ENABLED": "false"}
    with start_lock(settings):
        server_log = settings.home / "logs" / "prefect-embedded.log"
        server = stack.enter_context(hosted("embedded", listen(), server_log, environment))
        with loading_libraries():
            for module in preload:
                import_module(module)
        server.wait_until_it_answers()
    return f"{server.url}/api"


def _require_reachable(url: str) -> None:
    if not api_answers(url):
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
