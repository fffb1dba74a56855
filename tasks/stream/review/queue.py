"""The review queue: the rows on which a person's time is best spent, of three kinds."""

from collections.abc import Collection
from itertools import chain, zip_longest
from typing import TypedDict

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from tasks.ledger.database.opening import LedgerBusyError
from tasks.ledger.decisions.lookups import labels_by_id
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.verdicts import all_spot_checks, history_verdicts
from tasks.stream.review.decided_rows import ItemKind, ReviewItem, decided_items
from tasks.stream.review.entry import enter_waiting_verdicts, standing_labels
from tasks.stream.review.sampling import RecentCases, draw_cases
from tasks.stream.review.spool import waiting_labels, waiting_on_history
from tasks.stream.review.spot_checks import draw_spot_checks, low_pools

_PATIENCE = 0.2
_SPOT_SHARE, _SPOT_SHARE_WHEN_LOW = 0.2, 0.8
_ENOUGH_ON_HISTORY = 200
"""After so many verdicts, further ones add little, and history rows only fill the places that are left."""


class ReviewProgress(TypedDict):
    history_verdicts: int
    history_anomalies: int
    alarm_verdicts: int
    open_alarms: int
    spot_checks: int
    waiting: int
    """Verdicts that are saved, but not yet in the ledger."""


class ReviewQueue(TypedDict):
    items: list[ReviewItem]
    progress: ReviewProgress


def review_queue(
    settings: Settings, ledger: Ledger, count: int, skipped: Collection[str] = (), with_values: bool = True
) -> ReviewQueue:
    """Up to `count` rows, with the kinds in turn. Spot checks are drawn as they are needed, and wait until answered.

    Decided rows lie far apart in a long ledger, so a caller may leave their values to be fetched one by one.
    """
    enter_waiting_verdicts(settings, ledger, _PATIENCE)
    waiting, waiting_history = waiting_labels(settings), waiting_on_history(settings)
    with ledger.reading() as view:
        passed = {step for step, label in waiting.items() if label is not None} | _steps_of(view, skipped)
        verdicts = [*history_verdicts(view), *waiting_history]
        on_history = [label for label in standing_labels(verdicts).values() if label is not None]
        has_history = settings.learns and settings.data.label is None and settings.data.history is not None
        is_low, pending = bool(low_pools(settings, view)), _pending_spot_checks(view, passed)
        recent = RecentCases.read(settings, view)
        open_cases = sum(case.label is None and case.shown_step not in passed for case in recent.cases)
        unlabelled = min(view.state.unlabelled_rows - len(passed), view.state.step - view.archive.last_step)
    share = _SPOT_SHARE_WHEN_LOW if is_low else _SPOT_SHARE
    wanted = max(1, round(share * count)) if has_history else max(count - open_cases, round(share * count))
    if len(pending) < (wanted := min(wanted, unlabelled)):
        pending = _draw(settings, ledger, wanted - len(pending), passed) or pending
    kinds: dict[int, ItemKind] = dict.fromkeys(pending[: max(0, wanted)], "spot check")
    left = count - len(kinds)
    kept = left // 2 if has_history and len(on_history) < _ENOUGH_ON_HISTORY else 0
    kinds |= dict.fromkeys(draw_cases(settings, ledger, recent, left - kept, {*passed, *kinds}, _PATIENCE), "alarm")
    with ledger.reading() as view:
        kinds = {step: kind for step, kind in kinds.items() if step > view.archive.last_step}  # Archived meanwhile.
        decided, history = decided_items(settings, view, kinds, is_low, with_values), list[ReviewItem]()
        if has_history and count > len(kinds):
            from tasks.stream.review.history_rows import history_items  # Only this needs scikit-learn.

            try:
                history = history_items(settings, view, verdicts, count - len(kinds), skipped)
            except InputError as error:
                if not kinds:
                    raise
                log.warning(f"No history row is offered. {error}")
        progress: ReviewProgress = {
            "history_verdicts": len(on_history),
            "history_anomalies": sum(on_history),
            "alarm_verdicts": round(view.state.totals[0] + view.state.totals[1]),
            "open_alarms": round(view.state.totals[2]),
            "spot_checks": sum(each.label is not None for each in all_spot_checks(view)),
            "waiting": len(waiting) + len(waiting_history),
        }
    lists = [[decided[step] for step in kinds if kinds[step] == kind] for kind in ("alarm", "spot check")]
    return {"items": list(filter(None, chain(*zip_longest(*lists, history)))), "progress": progress}


def _pending_spot_checks(view: View, passed: Collection[int]) -> list[int]:
    pending = (each.step for each in all_spot_checks(view) if each.label is None)
    return [step for step in pending if step > view.archive.last_step and step not in passed]


def _draw(settings: Settings, ledger: Ledger, count: int, passed: Collection[int]) -> list[int] | None:
    try:
        with ledger.writing(patience=_PATIENCE) as writer:
            draw_spot_checks(settings, writer, count)
            return _pending_spot_checks(writer, passed)
    except LedgerBusyError:
        log.info("A batch is being decided, so no new spot checks were drawn this time")
        return None


def _steps_of(view: View, ids: Collection[str]) -> set[int]:
    named = labels_by_id(view, list(ids))
    numbers = (id.removeprefix("step:") for id in ids if id not in named)
    return {row.step for row in named.values()} | {int(text) for text in numbers if text.isdecimal() and len(text) < 19}
