"""The datasets of runs. A digest is one of our own fingerprints, so no table is hashed again."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from mlflow.entities import Dataset, DatasetInput, InputTag

from configs.settings import Settings, is_url
from data_checks.file_names import shown
from tasks.ledger.records.chain import digest_of
from tasks.models.mlflow.runs.tracker import Run, printable
from tasks.sources.registry import open_source

if TYPE_CHECKING:
    import pandas as pd

Context = Literal["training", "calibration", "evaluation", "detection"]

# MLflow takes a digest of up to 36 characters, and a source of up to 64 kB.
_DIGEST_LENGTH = 16
_MOST_LISTED_FILES = 30
_COLUMN_TYPES = {"f": "double", "i": "long", "u": "long", "b": "boolean", "M": "datetime"}


def log_dataset(
    run: Run, name: str, frame: "pd.DataFrame", *, files: Sequence[Path], fingerprint: str, context: Context
) -> None:
    """`frame` holds the rows that the run used, of those in `files`. Only its size and types are read."""
    paths = [file.absolute() for file in files]
    source: dict[str, object] = {"uri": printable(shown(Path(os.path.commonpath(paths))))} if paths else {"tags": {}}
    if len(paths) > 1:
        listed = [printable(path.name) for path in paths[:_MOST_LISTED_FILES]]
        source |= {"file_count": len(paths), "files": listed}
    types = {str(column): _COLUMN_TYPES.get(dtype.kind, "string") for column, dtype in frame.dtypes.items()}
    # MLflow keeps one profile for a name and a digest, and the same files give other rows under other settings.
    digest = fingerprint[:_DIGEST_LENGTH] + "-" + digest_of([types, len(frame)])[:6]
    profile = {"num_rows": len(frame), "num_elements": int(frame.size)}
    _log_input(run, name, digest, _type_of(str(source["uri"])) if paths else "code", source, types, profile, context)


def log_stream_source(run: Run, settings: Settings) -> None:
    """A stream has no end, so its digest is that of its source and columns."""
    source_type, source = _stream_source(settings)
    types = {name: "string" if kind == "category" else "double" for name, kind in settings.data.features.items()}
    _log_input(run, "stream", stream_digest(settings), source_type, source, types, None, "detection")


def stream_digest(settings: Settings) -> str:
    return digest_of([_stream_source(settings), settings.data.features])[:_DIGEST_LENGTH]


def _stream_source(settings: Settings) -> tuple[str, dict[str, object]]:
    """MLflow has no source type for a database, and its `code` type takes any tags."""
    source = open_source(settings, "stream")
    described = source.describe() if source else {"command": "cppcoad detect FILE"}
    if "uri" not in described:
        return "code", {"tags": described}
    return _type_of(described["uri"]), {"uri": printable(described["uri"])}


def _type_of(uri: str) -> str:
    """MLflow names these types of source after the URL's scheme."""
    return uri.partition(":")[0] if is_url(uri) else "local"


def _log_input(
    run: Run,
    name: str,
    digest: str,
    source_type: str,
    source: Mapping[str, object],
    types: Mapping[str, str],
    profile: Mapping[str, int] | None,
    context: Context,
) -> None:
    schema = {"mlflow_colspec": [{"type": type, "name": column, "required": False} for column, type in types.items()]}
    described = json.dumps(source), json.dumps(schema), json.dumps(profile) if profile else None
    dataset = Dataset(printable(name)[:200], digest, source_type, *described)
    run.client.log_inputs(run.id, [DatasetInput(dataset, [InputTag("mlflow.data.context", context)])])
