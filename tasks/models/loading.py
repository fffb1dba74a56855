"""Loading a version. If the workspace has lost its copy, that is fetched from MLflow first."""

from hashlib import sha256
from typing import Any

from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from tasks.ledger.ledger import View
from tasks.models.protocol import Version
from tasks.models.tables.version import TableVersion
from tasks.models.versions import keep_copy, local_copy, open_version


def load_version(settings: Settings, view: View, number: int) -> Version[Any]:
    record = view.model(number)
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


def load_table_version(settings: Settings, view: View, number: int) -> TableVersion:
    """For what only a model of a table has."""
    if not isinstance(version := load_version(settings, view, number), TableVersion):
        raise InputError(
            f"Model version {number} follows series, which calibrate on their own past as rows come. It has "
            "no twin and no calibration pool, so there is nothing to do."
        )
    return version
