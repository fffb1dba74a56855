"""`cppcoad serve`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, with_settings
from flows.cli.foreground import Stop, stop_on_signals, tell

if TYPE_CHECKING:
    from configs.settings import Settings
    from flows.runtime.service import Addresses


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
        _deploy_only(settings, work_pool, as_json)
        return
    try:
        stop_on_signals()
        from flows.runtime.service import serve_stream

        serve_stream(settings, lambda addresses: emit(addresses, as_json, _address_lines), tell)
    except Stop:
        tell("Stopped.")


def _deploy_only(settings: "Settings", work_pool: str, as_json: bool) -> None:
    from flows.runtime.service import deploy_to_pool

    names = deploy_to_pool(settings, work_pool)
    lines = [f"{name} now runs on the work pool '{work_pool}'." for name in names]
    emit({"work_pool": work_pool, "deployments": names}, as_json, lambda _: lines)


def _address_lines(service: "Addresses") -> Iterator[str]:
    from configs.settings import interval_seconds

    yield f"Serving stream '{service['stream']}'. Ctrl-C stops it."
    yield f"  console  {service['console'] or 'off'}"
    yield f"  Prefect  {service['prefect']}"
    yield f"  MLflow   {service['mlflow_runs'] or service['mlflow'] or 'off'}"
    yield f"  health   {service['health']}"
    yield f"  metrics  {service['metrics']}"
    for job in (name for name in service["schedule"] if name != "timezone"):
        text, zone = service["schedule"][job], service["schedule"]["timezone"]
        when = "off" if text is None else f"every {text}" if interval_seconds(text) else f"at '{text}' ({zone})"
        yield f"  {job:<7}  {when}"
    yield f"  logs     {service['logs']}"
