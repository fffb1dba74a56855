"""Everything that `serve` runs for a stream: servers, deployments and a runner, started and stopped together."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from os import environ
from socket import socket
from typing import Any, TypedDict

import httpx
from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.filters import WorkPoolFilter
from prefect.exceptions import PrefectException
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from configs.loading import load_settings, without_secrets
from configs.settings import Settings, interval_seconds
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from flows.deployments import deployments, longest_pauses
from flows.runtime import orchestrator, recovery
from flows.runtime.children import Child, supervised
from flows.runtime.console import access_to
from flows.runtime.event_log import LedgerEvents, RunEvents
from flows.runtime.monitor import monitoring
from flows.runtime.servers import Server, hosted, listen, url_of
from tasks.base.files import write_atomically
from tasks.base.links import serving_at
from tasks.ledger.ledger import Ledger
from tasks.models.mlflow.connection.errors import TrackingError
from tasks.operations.health.runs import announcing_end, expect_runs
from tasks.operations.journal import lock_file
from tasks.operations.publishing import note_mlflow

_WATCH_SECONDS = 2
_LOUD = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
_SERVER_DEFAULTS = {
    # A run a minute is half a million a year, and the scheduler slows down with them.
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": str(14 * 86400),
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
_OUTAGES = (httpx.HTTPError, PrefectException, CppcoadError)


class Addresses(TypedDict):
    """Where a served stream's UIs and logs are."""

    stream: str
    console: str | None
    """None if it is closed, for lack of a token."""
    prefect: str
    prefect_api: str
    mlflow: str
    mlflow_runs: str | None
    health: str
    metrics: str
    schedule: dict[str, str | None]
    logs: str


def serve_stream(settings: Settings, announce: Callable[[Addresses], None], tell: Callable[[str], None]) -> None:
    """Runs until it is interrupted, or a child dies. `announce` gets the addresses, and `tell` the event log."""
    periods = longest_pauses(settings)  # A bad schedule is refused before anything starts.
    with _only_one(settings), announcing_end(settings), ExitStack() as watching:
        ledger = Ledger(settings)
        if ledger.state().champion is None:
            log.warning("There is no champion yet, so batches wait until `cppcoad train` or a retraining makes one.")
        listener = watching.enter_context(_listen(settings, settings.serve.port, " for /healthz and /metrics"))
        events, url, is_first = LedgerEvents(ledger), url_of(listener), True
        console = settings.serve.url or url
        if reason := access_to(settings, listener).why_closed:
            log.warning(f"The console stays closed. {reason}")
        watching.enter_context(serving_at(settings, url, "serve"))
        while True:
            with ExitStack() as stack:
                service = _Service(settings, stack)
                addresses = service.start(url, None if reason else console)
                expect_runs(settings, periods)
                if is_first:
                    watching.enter_context(monitoring(settings, listener, tell))
                is_first = False
                announce(addresses)
                service.watch(events, tell)
            log.info("The `serve` whose Prefect server this one shared has ended. Starting again")


def deploy_to_pool(settings: Settings, work_pool: str) -> list[str]:
    """Deploy to a team's work pool, whose workers then do what the runner would. Returns the deployments' names."""
    but_prefect = {"stores": {"prefect"}}
    if settings.model_dump(exclude=but_prefect) != load_settings(settings.file, ()).model_dump(exclude=but_prefect):
        raise InputError(f"--set does not reach a work pool's workers. Put those settings into {settings.file}.")
    wanted = deployments(settings, work_pool).values()
    if (url := orchestrator.given_api_url(settings)) is None:
        raise InputError("--work-pool needs the team's Prefect server. Set stores.prefect or PREFECT_API_URL.")
    with _only_one(settings), orchestrator.connected(url, ours=False), get_client(sync_client=True) as client:
        named = WorkPoolFilter.model_validate({"name": {"any_": [work_pool]}})
        if not client.read_work_pools(work_pool_filter=named):
            raise InputError(
                f"There is no work pool '{work_pool}'. Make it with `prefect work-pool create NAME --type process`."
            )
        for deployment in wanted:
            recovery.require_unclaimed(client, deployment)
        for deployment in wanted:
            deployment.apply()
        expect_runs(settings, longest_pauses(settings), work_pool)
    return [deployment.full_name for deployment in wanted]


@contextmanager
def _only_one(settings: Settings) -> Iterator[None]:
    try:
        # A status check holds this lock for a moment, to see whether anyone else does.
        held = FileLock(lock_file(settings, "serve")).acquire(timeout=1)
    except Timeout:
        raise InputError(
            f"Stream '{settings.stream}' is being served already. Stop that `cppcoad serve` first."
        ) from None
    with held:
        yield


class _Service:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self.settings, self.stack = settings, stack
        self.logs = settings.home / "logs"
        self.children: list[Child] = []
        self.shared_url: str | None = None

    def start(self, own_url: str, console: str | None) -> Addresses:
        settings, given = self.settings, orchestrator.given_api_url(self.settings)
        with ExitStack() as starting:
            prefect = None if given else self._start_prefect(starting)
            mlflow = None if settings.stores.mlflow else self._start_mlflow()
            api = given or self.shared_url or self._publish(prefect)
        self.stack.enter_context(orchestrator.connected(api, ours=not given))
        self._deploy(api, shared=bool(given))
        if mlflow:
            mlflow.wait_until_it_answers()
        return {
            "stream": settings.stream,
            "console": console,
            "prefect": without_secrets(api).rstrip("/").removesuffix("/api"),
            "prefect_api": without_secrets(api),
            "mlflow": mlflow.url if mlflow else without_secrets(settings.stores.mlflow or ""),
            "mlflow_runs": mlflow.url + self.runs_page if mlflow else None,
            "health": f"{own_url}/healthz",
            "metrics": f"{own_url}/metrics",
            "schedule": settings.schedule.model_dump(exclude=set() if settings.archive.is_on else {"archive"}),
            "logs": str(self.logs),
        }

    def watch(self, events: LedgerEvents, tell: Callable[[str], None]) -> None:
        """Returns only if the server was another stream's, and that has gone."""
        while True:
            time.sleep(_WATCH_SECONDS)
            if self.shared_url and not self._still_shared():
                return
            for child in self.children:
                child.require_alive()
            # Runs report an outage of the ledger, and the runner gives up on a long one of Prefect.
            for source in (events, self.runs):
                with suppress(*_OUTAGES):
                    for line in source.lines():
                        tell(line)

    def _start_prefect(self, starting: ExitStack) -> Server | None:
        """None if another stream's `serve` runs the workspace's server."""
        settings = self.settings
        log.info("Starting the servers")
        while True:
            with suppress(Timeout):
                self.stack.enter_context(orchestrator.serve_lock(settings).acquire(timeout=1))
                break
            if url := orchestrator.served_url(settings):
                self.shared_url = url
                return None
        orchestrator.serve_address_file(settings).unlink(missing_ok=True)
        starting.enter_context(orchestrator.start_lock(settings))
        listener = self.stack.enter_context(_listen(settings, settings.serve.prefect_port))
        # By default any web page that the user opens could drive this server.
        defaults = _SERVER_DEFAULTS | {"PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url_of(listener)}
        chosen = {name: environ.get(name, value) for name, value in defaults.items()}
        environment = orchestrator.server_environment(settings) | chosen
        return self._host("prefect", listener, "prefect.log", environment)

    def _publish(self, server: Server | None) -> str:
        assert server is not None
        server.wait_until_it_answers()
        file, api = orchestrator.serve_address_file(self.settings), f"{server.url}/api"
        write_atomically(file, api.encode())
        self.stack.callback(file.unlink, missing_ok=True)
        return api

    def _still_shared(self) -> bool:
        """Judged by the lock and not by an answer, since a busy server may be slow to give one."""
        return orchestrator.claimed_url(self.settings) == self.shared_url

    def _start_mlflow(self) -> Server | None:
        """None if the store cannot be opened. Detection needs no MLflow, so it starts all the same."""
        from tasks.models.mlflow.runs.tracker import Tracker

        try:
            # Opening the store here creates it under its lock, or mends its paths after a move.
            tracker = Tracker(self.settings)
        except TrackingError as error:
            log.warning(f"{error} The MLflow UI stays off until `serve` is restarted.")
            note_mlflow(self.settings, error)
            return None
        # MLflow's front page opens in a view for language models, which shows no runs.
        self.runs_page = f"/#/experiments/{tracker.experiment_id}/runs?workflowType=machine_learning"
        environment = {
            "MLFLOW_BACKEND_STORE_URI": tracker.uri,
            "MLFLOW_DEFAULT_ARTIFACT_ROOT": (self.settings.home.resolve() / "mlflow" / "artifacts").as_uri(),
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
            "MLFLOW_ENABLE_AI_GATEWAY": "false",
            "MLFLOW_LOGGING_LEVEL": "WARNING",
        }
        listener = self.stack.enter_context(_listen(self.settings, self.settings.serve.mlflow_port))
        self.stack.enter_context(serving_at(self.settings, url_of(listener)))
        return self._host("mlflow", listener, f"mlflow-{self.settings.stream}.log", environment)

    def _host(self, kind: str, listener: socket, log_name: str, environment: dict[str, str]) -> Server:
        server = self.stack.enter_context(hosted(kind, listener, self.logs / log_name, environment))
        self.children.append(server.child)
        return server

    def _deploy(self, api: str, shared: bool) -> None:
        settings, client = self.settings, self.stack.enter_context(get_client(sync_client=True))
        # By default each call to a dead server takes a minute, and we could neither notice its death nor stop.
        self.stack.enter_context(temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}))
        wanted, jobs = deployments(settings), {}
        for deployment in wanted.values() if shared else ():
            recovery.require_unclaimed(client, deployment)
        for job, deployment in wanted.items():
            at_once = job == "detect" and bool(interval_seconds(settings.schedule.detect or ""))
            jobs[id := recovery.resume_deployment(client, deployment, at_once)] = job
            self.stack.callback(_unless_unreachable, recovery.pause_deployment, client, id)
        self.runs = RunEvents(client, jobs)
        environment = orchestrator.prefect_environment(settings) | _LOUD | {"PREFECT_API_URL": api}
        arguments, file = ["-m", "flows.runtime.runner", str(settings.file)], f"runs-{settings.stream}.log"
        self.children.append(self.stack.enter_context(supervised("runner", arguments, self.logs / file, environment)))


def _listen(settings: Settings, port: int, what: str = "") -> socket:
    listener = listen(settings.serve.host, port)
    host, taken = listener.getsockname()[:2]
    if port not in {0, taken}:
        log.info(f"Port {port} is not free, so {taken} serves instead")
    if not ip_address(host).is_loopback:
        log.warning(f"Port {taken} is open to the network, and asks for no password{what}.")
    return listener


def _unless_unreachable(action: Callable[..., None], *arguments: Any) -> None:
    with suppress(*_OUTAGES):
        action(*arguments)
