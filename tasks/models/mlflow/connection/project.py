"""What tells a stream from its namesakes in other ledgers. It is in the ledger, so moves and backups keep it."""

from uuid import uuid4

from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.followers import MLFLOW
from tasks.ledger.records.kinds import MODEL


def project_id(view: View) -> str | None:
    """None until the first training starts."""
    if first := next(view.records(MODEL), None):
        return first.body.get("project", first.body["run_id"])
    return view.cursor(MLFLOW).get("project")


def ensure_project_id(ledger: Ledger) -> None:
    """Kept before MLflow hears of it, so that a first training that fails does not cost the stream its name there."""
    with ledger.reading() as view:
        if project_id(view):
            return
    with ledger.locked():
        with ledger.writing() as writer:  # A cursor needs the stream's row, which this makes.
            cursor = writer.cursor(MLFLOW) | {"project": project_id(writer) or uuid4().hex}
        ledger.move_cursor(MLFLOW, cursor)
