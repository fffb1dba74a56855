"""Whether what MLflow holds came from this ledger. Names and numbers cannot tell: others use the same ones."""

import tempfile
from hashlib import sha256
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import ViewType
from mlflow.entities.model_registry import ModelVersion

from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import MODEL
from tasks.models.mlflow.connection.errors import unless_deleted

BUNDLE = "model.cppcoad"
DIGEST_TAG = "cppcoad.digest"
HEAD_TAG = "cppcoad.ledger_head"
KIND_TAG = "cppcoad.kind"


def seq_on_chain(view: View, head: str | None) -> int:
    """The number of the record that a head names, or 0 if that is no record of this ledger."""
    seq, _, digest = (head or "").partition(":")
    record = view.record(int(seq)) if seq.isdecimal() and len(seq) < 10 else None
    return record.seq if record and record.hash == digest else 0


def detection_heads(client: MlflowClient, experiment_id: str) -> list[str]:
    """The ledger's head as each detection run last saw it, deleted runs too."""
    runs = client.search_runs([experiment_id], f"tags.`{KIND_TAG}` = 'detection'", ViewType.ALL)
    return [run.data.tags[HEAD_TAG] for run in runs if HEAD_TAG in run.data.tags]


def is_recorded(client: MlflowClient, view: View, version: ModelVersion) -> bool:
    """Whether this is the model that the ledger knows by its number."""
    if (record := view.find(MODEL, version.version)) is None:
        return False
    if DIGEST_TAG in version.tags:
        return version.tags[DIGEST_TAG] == record.body["digest"]
    if version.run_id == record.body["run_id"]:
        return True
    with unless_deleted():
        # A copy by an earlier release has only its file to show.
        if version.run_id and client.get_run(version.run_id).data.tags.get(KIND_TAG) == "copy":
            digest = sha256(read_bundle(client, version.run_id)).hexdigest()
            if digest == record.body["digest"]:
                client.set_model_version_tag(version.name, str(version.version), DIGEST_TAG, digest)
                return True
    return False


def read_bundle(client: MlflowClient, run_id: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        return Path(client.download_artifacts(run_id, f"model/artifacts/{BUNDLE}", scratch)).read_bytes()
