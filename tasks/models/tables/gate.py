"""The gate for tables: two models decide the same rows, which neither has learnt from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.evaluation.backtest import LEAST_ANOMALIES, LEAST_ROWS, BacktestRows, averages, decide_rows, fold_figures
from cppcoad.evaluation.figures import Criterion
from cppcoad.evaluation.gate import Selection, alarms_of, no_worse, on_sampled_alarms, soundness
from cppcoad.review.false_share import Share
from cppcoad.rows.roles import Role
from tasks.base.inputs import Inputs
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.pool import already_pooled
from tasks.ledger.records.chain import PROMOTION
from tasks.ledger.records.models import Comparison
from tasks.ledger.triage import raised_share, read_sample
from tasks.ledger.verdicts import open_alarms
from tasks.ledger.wording.triage import describe_share, percent
from tasks.models.history.reading import DecidedTable, History, read_history
from tasks.models.tables.cleaning import anomaly_rate
from tasks.models.tables.learning import read_decided, with_verdicts
from tasks.models.tables.version import TableVersion

_MOST_OPEN_ALARMS = 200


@dataclass(frozen=True)
class _GateRows:
    rows: BacktestRows
    keys: dict[int, np.ndarray]
    """By version."""
    also_pooled: dict[int, pd.DataFrame]
    """By version: rows that its own pool holds, though verdicts have since put them in doubt."""
    selection: Selection | None
    """None if the ledger has added nothing to the history."""


def compare_versions(settings: Settings, ledger: Ledger, versions: list[TableVersion]) -> Comparison:
    with ledger.reading() as view:
        chosen, sampled = _gate_rows(settings, view, versions), raised_share(view)
        is_judged = len(versions) > 1 and settings.aims_at_false_share
        is_off = is_judged and sampled is not None and sampled["low"] > settings.detection.alpha
        answers = read_sample(view).sample.latest() if is_off else []
        reviewed = read_decided(view, [each.step for each in answers], _shared_inputs(versions))
    rows, policy, margins = chosen.rows, settings.policy(), settings.promotion
    decided = [
        decide_rows(each.model, policy, rows, chosen.keys[each.number], chosen.also_pooled.get(each.number))
        for each in versions
    ]
    figures = [fold_figures(policy, rows, folds) for folds in decided]
    challenger, *rival = map(averages, figures)
    criteria = soundness(policy, challenger)
    if sampled and is_off:
        # A backtest can still show a fault, but no longer that the target is met.
        criteria = [each for each in criteria if not each["met"]]
        criteria.append(_by_verdicts(settings, rows, reviewed, versions, sampled))
    if rival:
        criteria += no_worse(rows, chosen.selection, decided, figures, margins.power_margin, margins.query_margin)
    return {
        "criteria": criteria,
        "rows": len(rows.frame),
        "planted_anomalies": rows.planted,
        "challenger": challenger,
        "champion": rival[0] if rival else None,
    }


def _by_verdicts(
    settings: Settings, rows: BacktestRows, reviewed: DecidedTable | None, versions: list[TableVersion], sampled: Share
) -> Criterion:
    """Both decide the sampled alarms among the backtest's nominal rows."""
    found = (
        f"Verdicts overrule the backtest: in the stream about {describe_share(sampled, 'alarms')}, for a target of "
        f"{percent(settings.detection.alpha)}. Only new verdicts can show whether this version meets it"
    )
    if reviewed is None:
        return {"name": "sampled alarms", "met": True, "detail": f"none can be decided again. {found}"}
    nominal, count = rows.frame[~rows.is_anomaly], len(reviewed.steps)
    order = np.random.default_rng(settings.seed).permutation(count + len(nominal))
    # Marked as anomalies, they stay out of the pool.
    both = BacktestRows(pd.concat([reviewed.table.frame, nominal]).iloc[order], order < count, False, order)
    raised = []
    for each in versions:
        keys = np.pad(reviewed.keys(each.inputs), (0, len(nominal)))
        raised.append(alarms_of(decide_rows(each.model, settings.policy(), both, keys), len(order))[order.argsort()])
    criterion = on_sampled_alarms(reviewed.labels == 0, raised[0][:count], raised[1][:count])
    flattery = (
        ", though it has learnt from them"
        * versions[0].model.learnt_from(reviewed.keys(versions[0].inputs)).any().item()
    )
    return {**criterion, "detail": f"{criterion['detail']}{flattery}. {found}"}


def _gate_rows(settings: Settings, view: View, versions: list[TableVersion]) -> _GateRows:
    """An anomaly that a version learnt from still serves, if it has a refit's score for it."""
    inputs = _shared_inputs(versions)
    history = with_verdicts(settings, view, read_history(settings, inputs), inputs)
    frame, is_anomaly = history.table.frame, history.is_anomaly
    keys = {version.number: history.keys_for(version.inputs) for version in versions}
    unseen, new, doubted = np.ones(len(frame), dtype=bool), np.ones(len(frame), dtype=bool), is_anomaly.copy()
    for version in versions:
        model, own = version.model, keys[version.number]
        unseen &= ~(learnt := model.learnt_from(own))
        new &= ~learnt | (np.isin(own, model.cross_scores.keys) & is_anomaly)
        doubted |= np.isin(own, version.trimmed_keys)
    if unseen.sum() < LEAST_ROWS:
        raise InputError(
            f"Only {unseen.sum()} rows of the history are new to the models, too few to judge by. "
            "Add rows to data.history, or use `cppcoad promote --force --reason TEXT`."
        )
    features = {name: kind for version in versions for name, kind in version.inputs.features.items()}
    rate = anomaly_rate(history, doubted) if history.review or (new != unseen).any() else None
    if (review := history.review) is None:
        rows = BacktestRows.of(frame[new], is_anomaly[new], features, settings.seed, rate)
        return _GateRows(rows, {number: own[new] for number, own in keys.items()}, {}, None)

    also_pooled = {}
    for version in versions:
        own = keys[version.number][doubted]
        is_used = already_pooled(view, version.inputs.signature, own) & ~version.excludes(own)
        also_pooled[version.number] = frame[doubted][is_used]
    # A cleared alarm is no sample of the nominal rows. Of the decided ones, only spot checks are.
    new &= is_anomaly | (~doubted & ((review.steps == 0) | (review.roles == Role.CALIBRATION)))
    has_enough = len(versions) > 1 and is_anomaly[new].sum() >= LEAST_ANOMALIES
    unreviewed = _open_alarms(settings, view, history, inputs) if has_enough else frame[:0]
    more = (0, len(unreviewed))
    is_anomaly, alarmed = (np.pad(mask[new], more, constant_values=True) for mask in (is_anomaly, review.alarm))
    selection = Selection(np.pad(np.where(review.alarm, _alarm_weight(view), 1.0)[new], more), alarmed)
    rows = BacktestRows.of(pd.concat([frame[new], unreviewed]), is_anomaly, features, settings.seed, rate)
    return _GateRows(rows, {number: np.pad(own[new], more) for number, own in keys.items()}, also_pooled, selection)


def _shared_inputs(versions: list[TableVersion]) -> Inputs:
    kinds = {name: kind for version in versions for name, kind in version.inputs.kinds.items()}
    if any(kinds[name] != kind for version in versions for name, kind in version.inputs.kinds.items()):
        raise InputError("The two models read a column as different kinds, so they cannot be compared. Use --force.")
    return Inputs(kinds, versions[0].model.context_spec)


def _alarm_weight(view: View) -> float:
    """So much less often than alarms were quiet rows reviewed. Weighted by it, both count as if reviewed alike."""
    true, false, open_count, _, unlabelled_quiet = view.state.totals[:5]
    alarms = true + false + open_count
    if not (true + false) or not (quiet := view.state.step - alarms):
        return 1.0
    return min(1.0, (1 - unlabelled_quiet / quiet) / ((true + false) / alarms))


def _open_alarms(settings: Settings, view: View, history: History, inputs: Inputs) -> pd.DataFrame:
    """Under `bh` most of the champion's alarms are true, unless the verdicts on them say otherwise."""
    promotion, review, none = view.newest(PROMOTION), history.review, history.table.frame[:0]
    if promotion is None or review is None or not settings.policy().is_bh:
        return none
    first = promotion.body["first_step"]
    verdicts = review.labels[review.alarm & (review.steps >= first)]
    steps = [step for step in open_alarms(view, _MOST_OPEN_ALARMS, 5 * _MOST_OPEN_ALARMS) if step >= first]
    rows = None if (verdicts == 0).sum() > (verdicts == 1).sum() else read_decided(view, steps, inputs)
    return none if rows is None else rows.table.frame
