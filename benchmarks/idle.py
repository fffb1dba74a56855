"""A run of the detection deployment that finds an empty inbox, against a run of an empty flow's deployment.

Both are timed as whole processes, started as Prefect's runner starts them, in seven rounds.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

from benchmarks.line import Line
from benchmarks.project import Project, generated, scratch_with_prefect, write_batch
from benchmarks.timing import medians


def lines(scale: float) -> Iterator[Line]:
    with scratch_with_prefect() as folder:
        # Prefect reads its environment as it is imported, so only now.
        from prefect.types.entrypoint import EntrypointType

        from benchmarks.empty_flow import empty_flow
        from flows.deployments import deployments

        project = Project.create(folder / "project", generated(6000, seed=0))
        project.run("train")
        project.run("detect", write_batch(folder, 1000, seed=1))
        (project.folder / "inbox").mkdir(exist_ok=True)
        empty = empty_flow.to_deployment("empty", entrypoint_type=EntrypointType.MODULE_PATH)
        both: list[Any] = [deployments(project.settings)["detect"], empty]
        ours, baseline = medians(7, *(partial(_run, deployment.apply()) for deployment in both))
    yield Line("a scheduled run with nothing to do", ours, baseline, 1.5)


def _run(deployment: UUID) -> None:
    """In a new process, as Prefect's runner starts it."""
    from prefect import get_client
    from prefect.states import Pending

    with get_client(sync_client=True) as client:
        run = client.create_flow_run_from_deployment(deployment, state=Pending())
        environment = os.environ | {"PREFECT__FLOW_RUN_ID": str(run.id)}
        subprocess.run(
            [sys.executable, "-m", "prefect.engine"], cwd=Path(__file__).parents[1], env=environment, check=True
        )
        state = client.read_flow_run(run.id).state
    if state is None or not state.is_completed():
        raise RuntimeError(f"The run ended as {state}.")
