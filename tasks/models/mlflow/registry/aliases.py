"""The aliases `champion` and `challenger`, from the ledger to MLflow and back.

The registered model has a tag that names the last record it has heard of. The tag is backed up and restored with the
aliases, so it tells an alias that a person has moved from one that is only behind.
"""

from cppcoad.log import log
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.chain import MODEL, PROMOTION, REFUSAL
from tasks.ledger.records.state import MLFLOW
from tasks.models.mlflow.connection.errors import reaching_mlflow
from tasks.models.mlflow.connection.ownership import HEAD_TAG, detection_heads, seq_on_chain
from tasks.models.mlflow.registry.entries import aliases_of, find_model, find_version, set_aliases
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.promotion import set_champion


def push_aliases(tracker: Tracker, view: View) -> None:
    if (last := view.newest(MODEL, PROMOTION, REFUSAL)) is None or (model := find_model(tracker)) is None:
        return
    ours = {"champion": view.state.champion, "challenger": view.state.challenger}
    # The alias of a missing version goes too. Left on another, it would pass for a promotion.
    wanted = {alias: n if n and find_version(tracker, view, n) else None for alias, n in ours.items()}
    set_aliases(tracker, wanted)
    if model.tags.get(HEAD_TAG) != (head := str(last.head)):
        tracker.client.set_registered_model_tag(tracker.name, HEAD_TAG, head)
    if wanted["champion"] != ours["champion"]:
        log.warning(
            f"Version {ours['champion']} decides, but MLflow has lost it, so {tracker.name} has no alias `champion`. "
            "Promote another version, or delete the registered model: the next batch rebuilds it from the workspace."
        )


def adopt_alias(tracker: Tracker, ledger: Ledger) -> None:
    """Someone who moves `champion` in MLflow means to promote, so the move is recorded and takes effect."""
    with ledger.reading() as view, reaching_mlflow():
        if (promotion := view.newest(PROMOTION)) is None or (model := find_model(tracker)) is None:
            return
        aliases = aliases_of(model)
        theirs = aliases.get("champion")
        if theirs is None or theirs == view.state.champion or find_version(tracker, view, theirs) is None:
            return
        heard = seq_on_chain(view, model.tags[HEAD_TAG]) if HEAD_TAG in model.tags else _heard(tracker, view, aliases)
        if heard < promotion.seq:
            return
    with ledger.writing() as writer:
        if writer.newest(PROMOTION) == promotion:
            why = "the alias was moved in MLflow, without the gate"
            set_champion(writer, theirs, "adopt", why, None, "an MLflow user")


def _heard(tracker: Tracker, view: View, aliases: dict[str, int]) -> int:
    """The last record that reached a registry without the tag, as earlier releases left it."""
    cursor, champion = view.cursor(MLFLOW), view.state.champion
    if "run_id" in cursor:
        heads = detection_heads(tracker.client, tracker.experiment_id)
        return max((seq_on_chain(view, head) for head in heads), default=0)
    # Before any decision there is no such run. A store from before a promotion has that version waiting, or lacks it.
    is_current = champion and aliases.get("challenger") != champion and find_version(tracker, view, champion)
    return cursor.get("seq", 0) if is_current else 0
