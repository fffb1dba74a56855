"""The threads of `serve` that watch the pipeline: one checks and sends alerts, the others answer requests.

They are threads so that a webhook or ledger that hangs keeps `serve` neither from its children nor from stopping.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from socket import socket

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from flows.runtime.console import answering, reloaded, repeating
from tasks.ledger.ledger import Ledger
from tasks.ledger.wording.output import describe_error
from tasks.operations.alerts.delivery import send_alerts
from tasks.operations.alerts.webhook import WebhookError
from tasks.operations.health.runs import check_and_alert
from tasks.operations.journal import SUBJECTS, Subject, editing_health, read_health

_LOGGED_BY_RUNS = {"detect", "detect_files", "retrain", "archive", "ledger", "mlflow"}


class Monitor:
    def __init__(self, settings: Settings, tell: Callable[[str], None]) -> None:
        self.settings, self._tell = settings, tell
        self._open: set[Subject] = set()
        self._errors: set[str] = set()

    def tick(self) -> None:
        try:
            self._reload_settings()
            check_and_alert(self.settings, since=0, alerts=self._send)
            self._log_changes()
        except Exception as error:  # Nothing would be watching if this thread ended.
            self._log_once(error)

    def _reload_settings(self) -> None:
        """Runs that cannot read the settings cannot learn where to report that, so the last good ones serve."""
        try:
            self.settings, reason = reloaded(self.settings), None
        except CppcoadError as error:
            reason = f"No run can start. {error}"
        with suppress(OSError), editing_health(self.settings) as journal:
            journal.set("settings", reason)

    def _send(self, settings: Settings, ledger: Ledger | None) -> None:
        try:
            with suppress(WebhookError):  # It becomes a problem, and so is logged once.
                send_alerts(settings, ledger)
        except Exception as error:
            self._log_once(error)

    def _log_changes(self) -> None:
        problems = read_health(self.settings).problems
        now_open = {subject for subject in problems if subject not in _LOGGED_BY_RUNS}
        for subject in sorted(now_open - self._open):
            self._tell(problems[subject]["reason"])
        for subject in sorted(self._open - now_open):
            self._tell(SUBJECTS[subject].cleared)
        self._open = now_open

    def _log_once(self, error: Exception) -> None:
        if (line := f"Warning: {describe_error(error)}") not in self._errors:
            self._errors.add(line)
            self._tell(line)


@contextmanager
def monitoring(settings: Settings, listener: socket, tell: Callable[[str], None]) -> Iterator[None]:
    monitor = Monitor(settings, tell)
    with repeating(monitor.tick), answering(lambda: monitor.settings, listener, with_probes=True):
        yield
