"""The one run in MLflow that follows a stream for good."""

from tasks.models.mlflow.connection.evidence import HEAD_TAG, KIND_TAG
from tasks.models.mlflow.runs.datasets import log_stream_source, stream_digest
from tasks.models.mlflow.runs.provenance import source_tags
from tasks.models.mlflow.runs.tracker import Run, Tracker

_KIND = "detection"
_NOTE = {
    "mlflow.note.content": "The stream's decisions, a step for each row. When labels arrive, the points that they "
    "change are logged again. MLflow cannot delete a point, so a chart may show several at one step: the newest "
    "counts, and `cppcoad report` draws only that one. Each batch's data checks are in the artifacts, under "
    "`validations`."
}


def detection_run(tracker: Tracker, known_id: str | None) -> tuple[Run, set[str], str | None]:
    """The run, started if there is none; the names of its metrics; and the ledger's head as it last saw it."""
    runs = tracker.client.search_runs([tracker.experiment_id], f"tags.`{KIND_TAG}` = '{_KIND}'")
    # A crash in an earlier release could leave two. They come newest first.
    found = next((run for run in runs if run.info.run_id == known_id), runs[0] if runs else None)
    run = tracker.open(found.info.run_id) if found else tracker.start(_KIND, _KIND, tags=_NOTE)
    if found and "cppcoad.version" not in found.data.tags:  # An earlier release started it.
        wanted = (source_tags(tracker.settings) | _NOTE).items()
        run.tags({name: value for name, value in wanted if name not in found.data.tags})
    datasets = found.inputs.dataset_inputs if found and found.inputs else []
    if stream_digest(tracker.settings) not in {each.dataset.digest for each in datasets}:
        log_stream_source(run, tracker.settings)
    return (run, set(found.data.metrics), found.data.tags.get(HEAD_TAG)) if found else (run, set(), None)
