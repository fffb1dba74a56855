"""Spot checks: decided rows drawn at random. Their verdicts refresh the pool, and measure recall."""

from collections.abc import Collection

import numpy as np

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.log import log
from cppcoad.names import fold
from cppcoad.review.recall import RecallEstimate, StreamRecall, estimate_recall
from cppcoad.rows.contexts import POOLED
from tasks.ledger.ledger import View, Writer, who
from tasks.ledger.pool import add_to_pool, already_pooled, as_pool_rows, note_low_pools, set_withdrawn
from tasks.ledger.records.chain import MODEL, PROMOTION
from tasks.ledger.records.stream import PoolStatus
from tasks.ledger.verdicts import SpotCheck, add_spot_checks, all_spot_checks, decided_rows
from tasks.models.kinds import kind_of
from tasks.models.loading import load_version

_RECENT_ROWS = 50_000
_MOST_TRIED = 5000
"""A draw ends after this many rows more than it wanted, as where a context is rare."""
_MOST_LABELLED = 200


def recall_by_spot_checks(view: View) -> StreamRecall:
    """Those that were drawn for some contexts' pools are no sample of the whole stream."""
    answered = [each for each in all_spot_checks(view) if each.label is not None and not each.by_context]
    first = promotion.body["first_step"] if (promotion := view.newest(PROMOTION)) else 1
    return {**_recall_of(answered), "champion": _recall_of([each for each in answered if each.step >= first])}


def _recall_of(checks: list[SpotCheck]) -> RecallEstimate:
    return estimate_recall([each.alarm for each in checks], [each.label == 1 for each in checks])


def low_pools(settings: Settings, view: View) -> list[str]:
    """The keys of the contexts whose pools spot checks should refill."""
    return [key for key, pool in _pools(settings, view).items() if pool["low"]]


def _pools(settings: Settings, view: View) -> dict[str, PoolStatus]:
    """Those that verdicts may feed."""
    champion = view.find(MODEL, view.state.champion)
    return kind_of(champion.body).pools(settings, view, champion.body) if champion and settings.review.learn else {}


def draw_spot_checks(settings: Settings, writer: Writer, count: int) -> None:
    """Draw recent rows until `count` of them lack a label.

    Alarms and rows with a label are drawn like any other. To pass them over would be to choose by score.
    """
    drawn = [each.step for each in all_spot_checks(writer)]
    among = _recent_steps(writer, drawn, count)
    order = np.random.default_rng([settings.seed, len(drawn)]).permutation(np.setdiff1d(among, drawn))
    contexts = [key for key in low_pools(settings, writer) if key != POOLED]
    chosen: dict[int, int | None] = {}
    unlabelled = 0
    for start in range(0, min(len(order), count + _MOST_TRIED), page := 4 * count):
        for row in decided_rows(writer, order[start : start + page].tolist()):
            is_full = unlabelled == count or len(chosen) - unlabelled == _MOST_LABELLED
            if not is_full and (not contexts or fold(row.context) in contexts):
                chosen[row.step], unlabelled = row.label, unlabelled + (row.label is None)
        if is_full:
            break
    if unlabelled:
        add_spot_checks(writer, list(chosen), among, contexts)
        pool_spot_checks(settings, writer, {step for step, label in chosen.items() if label == 0})


def pool_spot_checks(settings: Settings, writer: Writer, changed: Collection[int]) -> None:
    """These steps were found nominal, or lost their verdicts. Their spot checks join the pool, or leave it."""
    steps = [each.step for each in all_spot_checks(writer) if each.step in changed] if changed else []
    if not (steps and _pools(settings, writer)):
        return
    from tasks.models.tables.learning import read_decided  # The reader is slow to import, and `status` does without.

    try:
        inputs = load_version(settings, writer, writer.require_champion()).inputs
        rows = read_decided(writer, steps, inputs)
    except CppcoadError as error:
        log.warning(f"The verdicts stand, but the pool follows them only at the next training. {error}")
        return
    if rows is None:
        return
    keys, is_nominal = rows.keys(inputs), rows.labels == 0
    set_withdrawn(writer, inputs.signature, keys[~is_nominal], True)
    set_withdrawn(writer, inputs.signature, keys[is_nominal], False)
    # `fresh` mode reads the pool in this order, which must not be that of the rows' steps or scores.
    new = np.random.default_rng([settings.seed, writer.head.seq]).permutation(len(keys))
    if len(new := new[is_nominal[new] & ~already_pooled(writer, inputs.signature, keys[new])]):
        added = as_pool_rows(rows.table.frame.iloc[new], keys[new], inputs, writer.state.pool_size)
        add_to_pool(writer, added, {"origin": "spot checks found nominal", "who": who()})
    note_low_pools(writer, _pools(settings, writer))


def _recent_steps(view: View, drawn: list[int], count: int) -> range:
    """A model passes over the rows that it learnt from, so rows that came after the last training are preferred."""
    model, last = view.newest(MODEL), view.state.step
    learnt = model.body["verdicts"]["last_step"] if model and "verdicts" in model.body else 0
    has_enough = last - learnt - sum(step > learnt for step in drawn) >= count
    return range(max(last - _RECENT_ROWS, view.archive.last_step, learnt if has_enough else 0) + 1, last + 1)
