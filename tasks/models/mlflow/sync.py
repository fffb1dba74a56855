"""Bringing MLflow up to date with the ledger: versions, aliases, curves and the batches' validations."""

from configs.settings import Settings
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.state import MLFLOW, MlflowCursor
from tasks.models.kinds import kind_of_stream
from tasks.models.mlflow.connection.errors import reaching_mlflow
from tasks.models.mlflow.connection.ownership import HEAD_TAG, seq_on_chain
from tasks.models.mlflow.registry.aliases import adopt_alias, push_aliases
from tasks.models.mlflow.registry.entries import model_tags
from tasks.models.mlflow.registry.mirror import describe_versions, mirror_versions, versions_named_after
from tasks.models.mlflow.runs.curves import detection_run, log_curves, log_incidents, log_sampled
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.mlflow.runs.validations import spooled_batches, upload_spooled


def sync_with_ledger(settings: Settings, ledger: Ledger) -> str | None:
    """Returns the address of the stream's detection run, if it has one."""
    tracker = Tracker(settings)
    with reaching_mlflow():
        # First, or copies of versions would make a restored registry look up to date.
        adopt_alias(tracker, ledger)
        _rewind_descriptions(tracker, ledger)
        spooled, run = spooled_batches(settings), None
        with ledger.reading() as view:
            cursor = view.cursor(MLFLOW)
            mirror_versions(settings, tracker, view)
            push_aliases(tracker, view)
            if view.state.step or spooled:
                run, series, head = detection_run(tracker, cursor.get("run_id"))
                if seq_on_chain(view, head) < cursor.get("seq", 0):  # A restored run lacks points that were sent.
                    cursor.pop("run_id", None)
                if view.state.step:
                    after_seq = cursor.get("seq", 0) if cursor.get("run_id") == run.id else 0
                    log_sampled(run, view, after_seq)
                    if not (has_rates := kind_of_stream(settings, view).has_p_values):
                        log_incidents(run, view, after_seq)
                    cursor |= log_curves(run, series, view, cursor, has_rates)
                run.tags({HEAD_TAG: str(view.head)})
                tracker.client.set_terminated(run.id)
        cursor |= {"seq": view.head.seq, "name": tracker.name}
        # Artifacts may live in a store of their own, whose failure must not hold up the curves and aliases.
        ledger.move_cursor(MLFLOW, cursor)
        try:
            _describe_new_versions(tracker, ledger, cursor)
        finally:
            if run is not None:
                for folder in spooled:
                    upload_spooled(run, folder)
    return None if run is None else tracker.run_url(run.id)


def _rewind_descriptions(tracker: Tracker, ledger: Ledger) -> None:
    """A new or restored registry has heard less than the cursor says."""
    with ledger.reading() as view:
        cursor, heard = view.cursor(MLFLOW), seq_on_chain(view, model_tags(tracker).get(HEAD_TAG))
        is_behind = heard < cursor.get("described", 0) and versions_named_after(view, heard)
    if is_behind:
        ledger.move_cursor(MLFLOW, cursor | {"described": heard})


def _describe_new_versions(tracker: Tracker, ledger: Ledger, cursor: MlflowCursor) -> None:
    with ledger.reading() as view:
        numbers = versions_named_after(view, cursor.get("described", 0))
        describe_versions(tracker, view, numbers)
    if numbers:
        ledger.move_cursor(MLFLOW, cursor | {"described": view.head.seq})
