"""What the runner's process runs: `python -m flows.runtime.runner SETTINGS`. It starts each run that falls due."""

import asyncio
import sys

from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner

from configs.loading import load_settings
from flows.deployments import deployments

_POLL_SECONDS = 2


async def _serve(stream: str, served: list[RunnerDeployment]) -> None:
    # A run fetched early would hold the only slot while it waits. Pausing is left to `serve`: a runner that
    # outlives a killed one by seconds must not pause the schedules of the next.
    runner = Runner(f"cppcoad-{stream}", _POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=False)
    for deployment in served:
        await runner.aadd_deployment(deployment)
    await runner.start()


if __name__ == "__main__":
    settings = load_settings(sys.argv[1])
    asyncio.run(_serve(settings.stream, list(deployments(settings).values())))
