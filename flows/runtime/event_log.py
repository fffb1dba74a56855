"""What `serve` tells its user: a line for each event in the ledger, and for each new error or warning."""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort

from tasks.ledger.ledger import Ledger
from tasks.ledger.records import chain
from tasks.ledger.records.chain import Record
from tasks.ledger.wording.phrases import count_of, describe_lift, describe_promotion

_KINDS = (
    chain.BATCH,
    chain.QUARANTINE,
    chain.WAITING,
    chain.MODEL,
    chain.PROMOTION,
    chain.REFUSAL,
    chain.LIFT,
    chain.ARCHIVE,
    chain.RETENTION,
)
_WARNING = 30
_PREAMBLE = r"^Flow run encountered an exception: ((Input|Ledger|Archive|Source|SourceMissing|Tracking)Error: )?"
_LOG_DELAY = timedelta(seconds=3)
"""A run's last log lines reach the server after its final state."""


class LedgerEvents:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        with ledger.reading() as view:
            self._seq = view.head.seq

    def lines(self) -> list[str]:
        with self._ledger.reading() as view:
            lines = [_describe(record) for record in view.records(*_KINDS, after=self._seq)]
            self._seq = view.head.seq
        return lines


class RunEvents:
    """A repeated error is logged once, and again when it clears."""

    def __init__(self, client: SyncPrefectClient, jobs: Mapping[UUID, str]) -> None:
        self._client, self._jobs = client, jobs
        self._since = datetime.now(UTC)
        self._logged: dict[str, set[str]] = {job: set() for job in jobs.values()}

    def lines(self) -> Iterator[str]:
        ended = {
            "deployment_id": {"any_": list(self._jobs)},
            "state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}},
            "end_time": {"after_": self._since, "before_": datetime.now(UTC) - _LOG_DELAY},
        }
        query = FlowRunFilter.model_validate(ended)
        for run in reversed(self._client.read_flow_runs(flow_run_filter=query, sort=FlowRunSort.END_TIME_DESC)):
            assert run.deployment_id and run.end_time
            job = self._jobs[run.deployment_id]
            problems = {_pattern(line): line for line in self._problems(job, run)}
            yield from (line for pattern, line in problems.items() if pattern not in self._logged[job])
            if self._logged[job] and not problems:
                yield f"The {job} runs are well again."
            self._logged[job], self._since = set(problems), run.end_time + timedelta(microseconds=1)

    def _problems(self, job: str, run: FlowRun) -> Iterator[str]:
        warnings = {"flow_run_id": {"any_": [run.id]}, "level": {"ge_": _WARNING, "le_": _WARNING}}
        for entry in self._client.read_logs(LogFilter.model_validate(warnings), limit=5):
            yield f"Warning: {entry.message.splitlines()[0]}"
        if run.state and not run.state.is_completed():
            cause = re.sub(_PREAMBLE, "", run.state.message or "")
            article = "An" if job == "archive" else "A"
            yield f"{article} {job} run {'failed' if run.state.is_failed() else 'crashed'}: {' '.join(cause.split())}"


def _pattern(line: str) -> str:
    """Without the addresses and counts that differ from run to run."""
    return re.sub(r"0x[0-9a-f]+|\d+", "", line)


def _describe(record: Record[object]) -> str:
    if chain.BATCH.matches(record):
        batch = record.body
        counts = f"{count_of(batch['rows'], 'row')}, {count_of(batch['alarms'], 'alarm')}"
        drift = " Drift was signalled." if batch["drift"] else ""
        return f"{batch['name']}: {counts} (model version {batch['model_version']}).{drift}"
    if chain.QUARANTINE.matches(record):
        return f"{record.body['name']} is quarantined. {record.body['reason']}"
    if chain.WAITING.matches(record):
        return f"{record.body['name']} is waiting. {record.body['reason']}"
    if chain.MODEL.matches(record):
        return f"Model version {record.body['version']} was registered, from {count_of(record.body['rows'], 'row')}."
    if chain.LIFT.matches(record):
        return f"{describe_lift(record.body)}."
    if chain.ARCHIVE.matches(record):
        return f"The decisions up to step {record.body['last_step']:,} are archived."
    if chain.RETENTION.matches(record):
        return f"The inputs up to step {record.body['last_step']:,} are dropped."
    assert chain.PROMOTION.matches(record) or chain.REFUSAL.matches(record)
    return f"{describe_promotion(record.body)}."
