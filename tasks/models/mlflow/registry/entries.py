"""Model versions and their aliases in MLflow's registry."""

import tempfile
import warnings
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlflow.exceptions import MlflowException

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.base.user_code import trusted_types
from tasks.ledger.ledger import View
from tasks.models.mlflow.connection.errors import reaching_mlflow, unless_deleted
from tasks.models.mlflow.connection.ownership import BUNDLE, DIGEST_TAG, is_recorded, read_bundle
from tasks.models.mlflow.runs.tracker import Run, Tracker
from tasks.models.protocol import Version

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion, RegisteredModel


def register_bundle(
    settings: Settings, tracker: Tracker, run: Run, content: bytes, version: Version[Any], least: int
) -> int:
    """Returns the number of the run's version. A new one is at least `least`; a retry gets the first try's."""
    client, digest = tracker.client, sha256(content).hexdigest()
    number = 0
    for earlier in client.search_model_versions(f"name = '{tracker.name}' AND run_id = '{run.id}'"):
        if earlier.tags.get(DIGEST_TAG) == digest:
            return int(earlier.version)
        if int(earlier.version) >= least:
            number = int(earlier.version)
        elif DIGEST_TAG in earlier.tags:
            raise CppcoadError(
                f"MLflow run {run.id} already holds model version {earlier.version}, which is another file. "
                "Train again, which starts a new run."
            )
        else:
            client.delete_model_version(tracker.name, earlier.version)
    _log_model(settings, run, content, version)
    number = number or _create_version(tracker, run, least)
    # Last, so that the tag marks a registration that was completed.
    client.set_model_version_tag(tracker.name, str(number), DIGEST_TAG, digest)
    return number


def _log_model(settings: Settings, run: Run, content: bytes, version: Version[Any]) -> None:
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema
    from mlflow.types.schema import AnyType

    from tasks.models.mlflow.registry.model_code import model_code

    code = model_code(settings, content)
    code.distributions.update(version.kind.requirements)
    # MLflow would refuse whole numbers for a double and `t` for a boolean. Our reader checks the types instead.
    inputs = Schema([ColSpec(AnyType(), name) for name in version.inputs.scored_columns])
    outputs = Schema([ColSpec("string", "context"), ColSpec("double", "score")])
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        bundle, folder = Path(scratch, BUNDLE), Path(scratch, "model")
        bundle.write_bytes(content)
        mlflow.pyfunc.save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("pyfunc_model.py")),
            artifacts={"bundle": str(bundle)},
            code_paths=code.code_paths(Path(scratch, "code")),
            signature=ModelSignature(inputs, outputs),
            model_config={
                "trusted_types": list(trusted_types(settings)),
                "missing_values": list(settings.data.missing_values),
                "units": settings.data.units,
                "per_context": settings.policy().method_spec.per_context,
                "user_modules": code.user_modules,
            },
            metadata={"kinds": version.inputs.kinds},
            pip_requirements=code.requirements,
        )
        run.client.log_artifacts(run.id, str(folder), "model")


def _create_version(tracker: Tracker, run: Run, least: int) -> int:
    try:
        tracker.client.create_registered_model(tracker.name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    # A `runs:` source names no folder, so it survives a move of the workspace.
    source = f"runs:/{run.id}/model"
    # MLflow picks the numbers, so the only way past one is to use it up.
    while (number := int(tracker.client.create_model_version(tracker.name, source, run.id).version)) < least:
        tracker.client.delete_model_version(tracker.name, str(number))
    return number


def highest_version(tracker: Tracker) -> int:
    found = tracker.client.search_model_versions(f"name = '{tracker.name}'", 1, ["version_number DESC"])
    return int(found[0].version) if found else 0


def download_bundle(settings: Settings, number: int) -> bytes:
    tracker = Tracker(settings)
    with reaching_mlflow():
        return read_bundle(tracker.client, tracker.client.get_model_version(tracker.name, str(number)).run_id or "")


def find_model(tracker: Tracker) -> "RegisteredModel | None":
    with unless_deleted():
        return tracker.client.get_registered_model(tracker.name)
    return None


def find_version(tracker: Tracker, view: View, number: int) -> "ModelVersion | None":
    """None if the ledger's version was deleted, or if a restored registry gave its number to another model."""
    with unless_deleted():
        version = tracker.client.get_model_version(tracker.name, str(number))
        return version if is_recorded(tracker.client, view, version) else None
    return None


def model_tags(tracker: Tracker) -> dict[str, str]:
    return model.tags if (model := find_model(tracker)) else {}


def aliases_of(model: "RegisteredModel | None") -> dict[str, int]:
    return {alias: int(number) for alias, number in model.aliases.items()} if model else {}


def read_aliases(tracker: Tracker) -> dict[str, int]:
    return aliases_of(find_model(tracker))


def set_aliases(tracker: Tracker, wanted: dict[str, int | None]) -> None:
    present = read_aliases(tracker)
    for alias, number in wanted.items():
        if number is None and alias in present:
            tracker.client.delete_registered_model_alias(tracker.name, alias)
        elif number is not None and number != present.get(alias):
            tracker.client.set_registered_model_alias(tracker.name, alias, str(number))
