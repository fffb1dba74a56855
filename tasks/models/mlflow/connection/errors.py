"""Every failure of MLflow as one error, with its cause and its cure. MLflow itself is not imported."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

from configs.loading import without_secrets
from cppcoad.errors import CppcoadError
from tasks.base.errors import ServiceError

_CURES = {
    r"not a database|malformed|no such (table|column)": (
        "Its database is damaged. Restore it (the workspace's mlflow/mlflow.db, unless stores.mlflow is set) from a "
        "backup, or move it away: the next run then rebuilds versions, aliases and curves from the ledger."
    ),
    r"database is locked": "Close the program that holds a transaction open on its database.",
    r"\[Errno (13|17|20|21|28|30|122)\]|unable to open database|readonly database|disk is full|disk I/O": (
        "Check the path, the rights and the free space of its store: the workspace's mlflow/, or stores.mlflow."
    ),
    r"error code 40[13]|UNAUTHENTICATED|PERMISSION_DENIED": (
        "Check the credentials for stores.mlflow, and that its server allows this host name."
    ),
    r"No module named": "Install that package, which stores.mlflow needs.",
}


class TrackingError(ServiceError):
    """MLflow cannot be reached, or refuses."""


@contextmanager
def reaching_mlflow() -> Iterator[None]:
    try:
        yield
    except CppcoadError:
        raise
    except Exception as error:
        if not isinstance(error, OSError | sqlite3.Error) and not _came_through_mlflow(error):
            raise
        text = without_secrets(str(error)).strip() or type(error).__name__
        cures = (cure for sign, cure in _CURES.items() if re.search(sign, text))
        cure = next(cures, "Check stores.mlflow and its server.")
        raise TrackingError(f"MLflow failed: {_cause(text)}. {cure}") from error


@contextmanager
def unless_deleted() -> Iterator[None]:
    """Ends the block quietly if MLflow lacks what it asks for."""
    try:
        yield
    except Exception as error:
        if getattr(error, "error_code", None) != "RESOURCE_DOES_NOT_EXIST":
            raise


def _came_through_mlflow(error: Exception) -> bool:
    """MLflow lets the errors of database drivers and artifact stores pass, and there is no listing their types."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.startswith("mlflow.") for module in modules)


def _cause(text: str) -> str:
    """An HTTP failure names its cause last, after the whole request.

    >>> _cause("API request to http://h/api?x=1 failed with exception Pool(url: /api (Caused by Error('refused')))")
    "Error('refused')"
    """
    line = text.splitlines()[0]
    caused = re.search(r"\(Caused by (.*?\))\)+(\. To increase.*)?$", line)
    return (caused[1] if caused else line)[:200].rstrip(". ")
