"""Loading a version. If the workspace has lost its copy, that is fetched from MLflow first."""

from dataclasses import replace
from hashlib import sha256

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.ledger.ledger import View
from tasks.models.versions import Version, keep_copy, local_copy, model_record, open_version


def load_version(settings: Settings, view: View, number: int) -> Version:
    record = model_record(view, number)
    if local_copy(settings, record) is None:
        from tasks.models.mlflow.registry.entries import download_bundle

        content = download_bundle(settings, number)
        if sha256(content).hexdigest() != record["digest"]:
            raise CppcoadError(
                f"Model version {number} in MLflow is not the file that the ledger recorded. "
                "Restore it from a backup, or train and promote a new version."
            )
        keep_copy(settings, content)
    return open_version(settings, record)


def load_table_version(settings: Settings, view: View, number: int) -> Version:
    """It refuses a model of series."""
    version = load_version(settings, view, number)
    return replace(version, model=version.table_model)
