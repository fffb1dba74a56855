"""What `serve` tells its user: a line for each event in the ledger, and for each new kind of trouble."""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort

from tasks.ledger.chain import Record
from tasks.ledger.ledger import Ledger
from tasks.wording.phrases import count_of, describe_move

_KINDS = ("batch", "quarantine", "waiting", "model", "move", "refusal")
_WARNING = 30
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
    """Trouble that repeats run after run is told once, and so is its end."""

    def __init__(self, client: SyncPrefectClient, jobs: Mapping[UUID, str]) -> None:
        self._client, self._jobs = client, jobs
        self._since = datetime.now(UTC)
        self._told: dict[str, set[str]] = {job: set() for job in jobs.values()}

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
            troubles = {_gist(line): line for line in self._troubles(job, run)}
            yield from (line for gist, line in troubles.items() if gist not in self._told[job])
            if self._told[job] and not troubles:
                yield f"The {job} runs are well again."
            self._told[job], self._since = set(troubles), run.end_time + timedelta(microseconds=1)

    def _troubles(self, job: str, run: FlowRun) -> Iterator[str]:
        warnings = {"flow_run_id": {"any_": [run.id]}, "level": {"ge_": _WARNING, "le_": _WARNING}}
        for entry in self._client.read_logs(LogFilter.model_validate(warnings), limit=5):
            yield f"Warning: {entry.message.splitlines()[0]}"
        if run.state and not run.state.is_completed():
            cause = re.sub(r"^Flow run encountered an exception: (InputError: )?", "", run.state.message or "")
            yield f"A {job} run {'failed' if run.state.is_failed() else 'crashed'}: {' '.join(cause.split())}"


def _gist(line: str) -> str:
    """Without the addresses and counts that differ from run to run."""
    return re.sub(r"0x[0-9a-f]+|\d+", "", line)


def _describe(record: Record) -> str:
    body = record.body
    if record.kind == "batch":
        counts = f"{count_of(body['rows'], 'row')}, {count_of(body['alarms'], 'alarm')}"
        drift = " Drift was signalled." if body["drift"] else ""
        return f"{body['name']}: {counts} (model version {body['model_version']}).{drift}"
    if record.kind in {"quarantine", "waiting"}:
        return f"{body['name']} is {'waiting' if record.kind == 'waiting' else 'quarantined'}. {body['reason']}"
    if record.kind == "model":
        return f"Model version {body['version']} was registered, from {count_of(body['rows'], 'row')}."
    return f"{describe_move(body)}."
