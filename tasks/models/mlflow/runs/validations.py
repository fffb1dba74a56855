"""Suites and results of Great Expectations as artifacts of runs. MLflow itself is not imported.

Those of a batch wait in a spool in the workspace, so that detection needs no MLflow and an outage loses none.
"""

import json
import shutil
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from configs.settings import Settings
from cppcoad.log import log
from tasks.base.links import slug

if TYPE_CHECKING:
    from data_checks.missingness import CheckReport
    from tasks.models.mlflow.runs.tracker import Run

_ARTIFACTS = "validations"
_MOST_CHUNKS = 20


def log_validations(run: "Run", name: str, report: "CheckReport") -> None:
    """Each suite and its result go to `validations/<name>/`."""
    for validation in report.validations:
        for file, text in validation.files().items():
            run.client.log_text(run.id, text, f"{_ARTIFACTS}/{slug(name)}/{file}")


def spool_validations(settings: Settings, batch_name: str, reports: Mapping[int, "CheckReport"]) -> None:
    """Keep a batch's reports, by chunk number, for the stream's detection run. Call it under the stream's lock.

    Suites and results are kept for the first 20 chunks, and for each later one in which a check fails for the first
    time. `batch.json` lists the failures of every chunk.
    """
    if not reports:
        return
    spool = _spool(settings)
    partial = spool / ".partial"
    try:
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        for file, text in _batch_files(batch_name, reports).items():
            (partial / file).write_text(text)
        partial.rename(spool / f"{datetime.now(UTC):%Y-%m-%d_%H%M%S.%f}-{slug(batch_name)}")
    except (OSError, TypeError, ValueError) as error:  # The batch is committed, and must still be acknowledged.
        log.warning(f"The validation results of {batch_name} cannot be kept in {spool}: {error}.")


def spooled_batches(settings: Settings) -> list[Path]:
    return sorted(_spool(settings).glob("[0-9]*_*/"))


def upload_spooled(run: "Run", folder: Path) -> None:
    """A folder for each day keeps the list of artifacts short enough for the UI."""
    day, _, name = folder.name.partition("_")
    run.client.log_artifacts(run.id, str(folder), f"{_ARTIFACTS}/{day}/{name}")
    shutil.rmtree(folder)


def _batch_files(batch_name: str, reports: Mapping[int, "CheckReport"]) -> dict[str, str]:
    files, chunks, seen = dict[str, str](), list[object](), set[str]()
    for number, report in reports.items():
        failed = [check.name for check in report.checks if not check.passed]
        if len(chunks) < _MOST_CHUNKS or not seen.issuperset(failed):
            for validation in report.validations:
                files |= {f"chunk-{number:02}.{file}": text for file, text in validation.files().items()}
        seen.update(failed)
        chunks.append({"chunk": number, "failed_checks": failed})
    return files | {"batch.json": json.dumps({"batch": batch_name, "chunks": chunks})}


def _spool(settings: Settings) -> Path:
    return settings.stream_home / "validations"
