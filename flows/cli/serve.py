"""`cppcoad serve`."""

import signal
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, printable, with_settings

if TYPE_CHECKING:
    from configs.settings import Settings
    from flows.runtime.service import Addresses


class _Stop(KeyboardInterrupt):
    """The user's way to end `serve`, and so no failure."""


@click.command()
@click.option("--work-pool", metavar="NAME", help="Hand the schedules to this pool of a team's Prefect, and exit.")
@with_settings
@json_option
def serve(settings: "Settings", work_pool: str | None, as_json: bool) -> None:
    """Run the servers, UIs and schedules until Ctrl-C.

    The exit code is 0 after Ctrl-C or SIGTERM, and 1 if a server or the runner dies.
    """
    from flows.runtime.orchestrator import prepare_prefect

    prepare_prefect(settings)
    if work_pool is not None:
        _hand_over(settings, work_pool, as_json)
        return
    try:
        _stop_on_signals()
        from flows.runtime.service import serve_stream

        serve_stream(settings, lambda addresses: emit(addresses, as_json, _address_lines), _tell)
    except _Stop:
        _tell("Stopped.")


def _hand_over(settings: "Settings", work_pool: str, as_json: bool) -> None:
    from flows.runtime.service import hand_to_pool

    names = hand_to_pool(settings, work_pool)
    lines = [f"{name} now runs on the work pool '{work_pool}'." for name in names]
    emit({"work_pool": work_pool, "deployments": names}, as_json, lambda _: lines)


def _stop_on_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
        numbers.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        # A second Ctrl-C must not cut the tidying short, which takes seconds at most.
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise _Stop

    for number in numbers:
        signal.signal(number, stop)


def _tell(line: str) -> None:
    from configs.loading import without_secrets

    click.echo(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}  {printable(without_secrets(line))}", err=True)


def _address_lines(service: "Addresses") -> Iterator[str]:
    from configs.settings import interval_seconds

    yield f"Serving stream '{service['stream']}'. Ctrl-C stops it."
    yield f"  Prefect  {service['prefect']}"
    yield f"  MLflow   {service['mlflow_runs'] or service['mlflow'] or 'off'}"
    yield f"  health   {service['health']}"
    yield f"  metrics  {service['metrics']}"
    for job in ("detect", "retrain"):
        text, zone = service["schedule"][job], service["schedule"]["timezone"]
        when = "off" if text is None else f"every {text}" if interval_seconds(text) else f"at '{text}' ({zone})"
        yield f"  {job:<7}  {when}"
    yield f"  logs     {service['logs']}"
