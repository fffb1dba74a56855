"""Taking a stream's deployments over from whoever served them last, however that ended, and leaving them."""

from datetime import UTC, datetime, timedelta
from typing import cast
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from cppcoad.errors import InputError

_UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
_POLLED_LATELY = timedelta(seconds=30)


def require_unclaimed(client: SyncPrefectClient, deployment: RunnerDeployment) -> None:
    """On a team's server, the name may be in use by a work pool or by another project's stream."""
    present = _present(client, deployment)
    if present is None:
        return
    if present.work_pool_name and not deployment.work_pool_name:
        raise InputError(
            f"The work pool '{present.work_pool_name}' runs {deployment.full_name}. "
            "Delete that deployment in Prefect to serve the stream from here."
        )
    live = not present.paused and present.last_polled and datetime.now(UTC) - present.last_polled < _POLLED_LATELY
    if live and (other := present.parameters.get("config")) != deployment.parameters["config"]:
        raise InputError(
            f"{deployment.full_name} is being served with the settings {other}. Stop that, or set `stream` to "
            "another name."
        )


def resume_deployment(client: SyncPrefectClient, deployment: RunnerDeployment, run_now: bool) -> UUID:
    """One run makes up for all that were missed or cut short, since a run takes whatever waits."""
    if present := _present(client, deployment):
        run_now |= _end_runs(client, present, "`cppcoad serve` was cut off. The next run takes up the work.")
        overdue = {"state": {"type": {"any_": ["SCHEDULED"]}}, "expected_start_time": {"before_": datetime.now(UTC)}}
        while missed := client.read_flow_runs(flow_run_filter=_runs_of(present.id, overdue)):
            run_now = True
            for run in missed:
                client.delete_flow_run(run.id)
    id = cast(UUID, deployment.apply())
    if run_now and deployment.schedules:
        client.create_flow_run_from_deployment(id)
    return id


def pause_deployment(client: SyncPrefectClient, id: UUID) -> None:
    """With no runner left, a schedule would only pile up late runs."""
    client.pause_deployment(id)
    _end_runs(client, client.read_deployment(id), "`cppcoad serve` was stopped. The next run takes up the work.")


def _present(client: SyncPrefectClient, deployment: RunnerDeployment) -> DeploymentResponse | None:
    try:
        return client.read_deployment_by_name(deployment.full_name)
    except ObjectNotFound:
        return None


def _runs_of(id: UUID, conditions: dict[str, object]) -> FlowRunFilter:
    return FlowRunFilter.model_validate({"deployment_id": {"any_": [id]}, **conditions})


def _end_runs(client: SyncPrefectClient, deployment: DeploymentResponse, why: str) -> bool:
    """Runs whose process is gone stay Running, and hold the deployment's only slot. True if there were any."""
    dead = runs = client.read_flow_runs(flow_run_filter=_runs_of(deployment.id, {"state": _UNDER_WAY}))
    while runs:
        for run in runs:
            client.set_flow_run_state(run.id, Crashed(message=why), force=True)
        inner = {"parent_flow_run_id": {"any_": [run.id for run in runs]}, "state": _UNDER_WAY}
        runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(inner))
    # A server that was cut off has forgotten the slot's lease, which therefore never runs out.
    if limit := deployment.global_concurrency_limit:
        client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
    return bool(dead)
