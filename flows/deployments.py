"""A stream's deployments, for detection, retraining and archiving, on the schedules in its settings."""

import asyncio
from datetime import datetime, timedelta
from itertools import pairwise, product
from typing import Any, cast, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from prefect import Flow
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.types.entrypoint import EntrypointType

from configs.settings import Settings, interval_seconds
from cppcoad.errors import InputError
from flows.archive import archive_flow
from flows.detect import detect_flow
from flows.retrain import retrain_flow
from tasks.operations.journal import Job

_FLOWS: dict[str, Flow[..., Any]] = {"detect": detect_flow, "retrain": retrain_flow, "archive": archive_flow}
_PURPOSES = {
    "detect": "Decides the batches that wait in the source of stream `{}`.",
    "retrain": "Trains a challenger for stream `{}` if its history has grown, and puts it to the gate.",
    "archive": "Moves the old decisions of stream `{}` from its ledger to its archive.",
}
_LONGEST_INTERVAL = timedelta(days=366)
_HOUR, _DAY = 3600, 86400


def deployments(settings: Settings, work_pool: str | None = None) -> dict[str, RunnerDeployment]:
    """By job. One whose schedule is off is deployed too, so that it can be run from Prefect's UI."""
    return {job: _deployment(settings, job, work_pool) for job in _jobs(settings)}


def _jobs(settings: Settings) -> list[Job]:
    return [job for job in get_args(Job) if job != "archive" or settings.archive.is_on]


def _deployment(settings: Settings, job: str, work_pool: str | None) -> RunnerDeployment:
    schedule = schedule_of(settings, job)
    deployment = _FLOWS[job].to_deployment(
        f"{settings.stream}-{job}",
        description=_PURPOSES[job].format(settings.stream),
        tags=[settings.stream],
        parameters={"config": str(settings.file)},
        schedules=[schedule] if schedule else [],
        paused=False,
        # A run takes all that waits, so one that falls due meanwhile has nothing to queue for.
        concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
        entrypoint_type=EntrypointType.MODULE_PATH,
        work_pool_name=work_pool,
        job_variables={"env": {"PREFECT_LOGGING_EXTRA_LOGGERS": "cppcoad"}} if work_pool else None,
    )
    deployment = cast(RunnerDeployment, deployment)
    deployment.entrypoint = f"flows.runtime.scheduled.{job}_flow"
    return deployment


def schedule_of(settings: Settings, job: str) -> CronSchedule | IntervalSchedule | None:
    text, timezone = getattr(settings.schedule, job), settings.schedule.timezone
    try:
        # Counted from a fixed Monday, so that restarts never put a long interval off.
        anchor = datetime(2024, 1, 1, tzinfo=ZoneInfo(timezone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"Setting schedule.timezone: there is no zone '{timezone}'. Give a name such as UTC or Europe/Berlin."
        ) from None
    if text is None:
        return None
    if seconds := interval_seconds(text):
        if seconds > _LONGEST_INTERVAL.total_seconds():
            raise InputError(f"Setting schedule.{job}: '{text}' is more than a year. Shorten it, or use null for off.")
        return IntervalSchedule(interval=timedelta(seconds=seconds), anchor_date=anchor, timezone=timezone)
    try:
        schedule = CronSchedule(cron=text, timezone=timezone)
    except ValueError:
        raise InputError(
            f"Setting schedule.{job}: '{text}' is not a cron line. Give minute, hour, day, month and weekday, "
            "such as '30 2 * * *', or an interval such as 15m."
        ) from None
    if not _next_runs(schedule, 1):
        raise InputError(f"Setting schedule.{job}: '{text}' never falls due. Check its day and month.")
    return schedule


def longest_pauses(settings: Settings) -> dict[Job, float]:
    """For each job that has a schedule, the most seconds from one run to the next."""
    pauses: dict[Job, float] = {}
    for job in _jobs(settings):
        schedule = schedule_of(settings, job)
        if isinstance(schedule, IntervalSchedule):
            pauses[job] = schedule.interval.total_seconds()
        elif schedule is not None:
            pauses[job] = _longest_cron_pause(schedule)
    return pauses


def _longest_cron_pause(schedule: CronSchedule) -> float:
    """Minutes, hours and days are listed apart, since a year of `* 9-17 * * 1-5` is too long a list."""
    minute, hour, *calendar = schedule.cron.split()

    def runs(*fields: str, count: int) -> list[float]:
        return _next_runs(CronSchedule(cron=" ".join(fields), timezone="UTC"), count)

    minutes = {moment % _HOUR for moment in runs(minute, "* * * *", count=60)}
    hours = {moment % _DAY for moment in runs("0", hour, "* * *", count=24)}
    times = sorted(map(sum, product(hours, minutes)))
    days = max((after - before for before, after in pairwise(runs("0 0", *calendar, count=400))), default=_DAY)
    pauses = [after - before for before, after in pairwise(times)] + [days - (times[-1] - times[0])]
    return max(pauses) + (0 if schedule.timezone == "UTC" or max(pauses) <= _HOUR else _HOUR)  # Clocks go back.


def _next_runs(schedule: CronSchedule, count: int) -> list[float]:
    """Prefect accepts the 30th of February, and its scheduler then stumbles over it."""
    from prefect.server.schemas import schedules

    try:
        runs = asyncio.run(schedules.CronSchedule(**schedule.model_dump()).get_dates(count))
    except ValueError:
        return []
    return [run.timestamp() for run in runs]
