"""Bringing MLflow up to date with the ledger: versions, aliases, curves and the batches' validations."""

from configs.settings import Settings
from tasks.ledger.followers import MLFLOW, MlflowCursor
from tasks.ledger.ledger import Ledger
from tasks.publishing.aliases import adopt_alias, push_aliases, store_digest
from tasks.publishing.curves import log_curves
from tasks.publishing.detection_run import detection_run
from tasks.registry.descriptions import describe_versions, versions_named_after
from tasks.registry.mirror import mirror_versions
from tasks.tracking.tracker import Tracker, reaching_mlflow
from tasks.tracking.validations import spooled_batches, upload_spooled


def follow(settings: Settings, ledger: Ledger) -> str | None:
    """Returns the address of the stream's detection run, if it has one."""
    with reaching_mlflow():
        tracker = Tracker(settings)
        with ledger.reading() as view:
            mirror_versions(settings, tracker, view)
        adopt_alias(tracker, ledger)
        spooled, run = spooled_batches(settings), None
        with ledger.reading() as view:
            cursor = view.cursor(MLFLOW)
            push_aliases(tracker, view)
            if view.state.step or spooled:
                run, series = detection_run(tracker, cursor.get("run_id"))
                if view.state.step:
                    cursor |= log_curves(run, series, view, cursor)
                run.tags({"cppcoad.ledger_head": f"{view.head.seq}:{view.head.hash}"})
                tracker.client.set_terminated(run.id)
        if cursor.get("store") != store_digest(tracker):
            cursor["described"] = 0
        cursor |= {"seq": view.head.seq, "store": store_digest(tracker)}
        # Artifacts may live in a store of their own, whose failure must not hold up the curves and aliases.
        ledger.move_cursor(MLFLOW, cursor)
        try:
            _describe_new_versions(tracker, ledger, cursor)
        finally:
            if run is not None:
                for folder in spooled:
                    upload_spooled(run, folder)
    return None if run is None else tracker.run_url(run.id)


def _describe_new_versions(tracker: Tracker, ledger: Ledger, cursor: MlflowCursor) -> None:
    with ledger.reading() as view:
        numbers = versions_named_after(view, cursor.get("described", 0))
        describe_versions(tracker, view, numbers)
    if numbers:
        ledger.move_cursor(MLFLOW, cursor | {"described": view.head.seq})
