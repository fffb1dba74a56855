"""Running the console: by itself, or as threads of `serve`. Prefect is not imported."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from socket import IPPROTO_TCP, TCP_NODELAY, socket

import uvicorn

from configs.loading import load_settings, without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from flows.runtime.servers import listen, url_of
from flows.web.access import TOKEN_VARIABLE, Access
from flows.web.console import create_console
from flows.web.probes import beside_probes
from tasks.base.links import serving_at
from tasks.ledger.ledger import Ledger
from tasks.ledger.wording.output import describe_error
from tasks.stream.review.entry import enter_waiting_verdicts
from tasks.stream.review.spool import any_waiting

_TICK_SECONDS = 3
_FIXED = ("stream", "workspace", "stores", "schedule", "serve")
"""A change of these takes a restart."""
_SAFE_TOKEN_LENGTH = 16


def run_console(settings: Settings, host: str | None, port: int | None, announce: Callable[[str], None]) -> None:
    """Runs until it is interrupted. `announce` gets the address."""
    serve = settings.serve.model_copy(update={"host": host or settings.serve.host})
    settings, wanted = settings.model_copy(update={"serve": serve}), serve.port if port is None else port
    with listen(serve.host, wanted, "--host" if host else "Setting serve.host") as listener:
        if reason := access_to(settings, listener).why_closed:
            raise InputError(reason)
        if wanted not in (0, taken := listener.getsockname()[1]):
            if port is not None:
                raise InputError(f"Port {port} is not free. Give another with --port, or 0 for any.")
            log.info(f"Port {wanted} is not free, so {taken} serves instead")
        with serving_at(settings, url_of(listener), "console"), console_running(settings, listener):
            announce(serve.url or url_of(listener))
            while True:
                time.sleep(_TICK_SECONDS)


@contextmanager
def console_running(settings: Settings, listener: socket) -> Iterator[None]:
    """The console without the rest of `serve`. While the settings' file does not load, the last good ones serve."""

    def reload() -> None:
        nonlocal settings
        with suppress(CppcoadError):
            settings = reloaded(settings)

    with repeating(reload), answering(lambda: settings, listener, with_probes=False):
        yield


@contextmanager
def answering(current_settings: Callable[[], Settings], listener: socket, with_probes: bool) -> Iterator[None]:
    """Answer requests, and enter the verdicts that had to wait for a batch."""
    access = access_to(current_settings(), listener)
    if access.token and len(access.token) < _SAFE_TOKEN_LENGTH:
        log.warning(f"{TOKEN_VARIABLE} is short enough to guess. `openssl rand -hex 24` makes a good one.")
    console = create_console(current_settings, access)
    app = beside_probes(console, current_settings) if with_probes else console
    config = uvicorn.Config(app, log_config=None, log_level="critical", ws="none", timeout_graceful_shutdown=1)
    # asyncio sets this only on sockets that name their protocol. Without it, an answer may wait 40 ms for an ACK.
    listener.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        with repeating(_VerdictEntry(current_settings).tick):
            yield
    finally:
        server.should_exit = True
        thread.join(2)


@contextmanager
def repeating(tick: Callable[[], None]) -> Iterator[None]:
    """In a thread, at once and then every few seconds."""
    stopping = threading.Event()

    def repeat() -> None:
        while not stopping.is_set():
            tick()
            stopping.wait(_TICK_SECONDS)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(2)


def access_to(settings: Settings, listener: socket) -> Access:
    return Access(settings.serve, listener.getsockname()[0], os.environ.get(TOKEN_VARIABLE, "").strip())


def reloaded(settings: Settings) -> Settings:
    return load_settings(settings.file).model_copy(update={name: getattr(settings, name) for name in _FIXED})


class _VerdictEntry:
    def __init__(self, current_settings: Callable[[], Settings]) -> None:
        self._current_settings, self._last_error = current_settings, ""

    def tick(self) -> None:
        settings = self._current_settings()
        try:
            if any_waiting(settings):
                enter_waiting_verdicts(settings, Ledger(settings), patience=1)
        except Exception as error:  # The verdicts stay saved, and the next tick tries again.
            if (text := without_secrets(describe_error(error))) != self._last_error:
                log.warning(f"Some verdicts are saved, but not yet in the ledger. {text}")
            self._last_error = text
