"""The aliases `champion` and `challenger`, from the ledger to MLflow and back."""

from tasks.ledger.chain import digest_of
from tasks.ledger.followers import MLFLOW
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.record_kinds import MODEL, PROMOTION
from tasks.registry.descriptions import find_version
from tasks.registry.mlflow_registry import read_aliases, set_aliases
from tasks.registry.promotion import set_champion
from tasks.tracking.tracker import MlflowException, Tracker


def store_digest(tracker: Tracker) -> str:
    return digest_of(tracker.uri)[:8]


def push_aliases(tracker: Tracker, view: View) -> None:
    if view.newest(MODEL) is None:
        return
    wanted = {"champion": view.state.champion, "challenger": view.state.challenger}
    try:
        set_aliases(tracker, wanted)
    except MlflowException:
        # The alias of a deleted version goes too. Left on an older one, it would pass for a promotion.
        set_aliases(tracker, {alias: n if n and find_version(tracker, n) else None for alias, n in wanted.items()})


def adopt_alias(tracker: Tracker, ledger: Ledger) -> None:
    """Someone who moves `champion` in MLflow means to promote, so the move is recorded and takes effect."""
    with ledger.reading() as view:
        ours, cursor, promotion = view.state.champion, view.cursor(MLFLOW), view.newest(PROMOTION)
        # An alias that has not yet heard of our last promotion is merely behind.
        if promotion is None or cursor.get("seq", 0) < promotion.seq or cursor.get("store") != store_digest(tracker):
            return
        theirs = read_aliases(tracker).get("champion")
        if theirs is None or theirs == ours or view.find(MODEL, theirs) is None:
            return
    with ledger.writing() as writer:
        if writer.state.champion == ours:
            why = "the alias was moved in MLflow, without the gate"
            set_champion(writer, theirs, "adopt", why, None, "an MLflow user")
