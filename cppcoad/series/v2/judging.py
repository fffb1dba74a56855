"""From rows to their scores and reasons, by version 2, and from verdicts to what a series takes for a job."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from cppcoad.presets import SERIES_MARGIN
from cppcoad.reasons import Reason, Sign
from cppcoad.rows.times import NO_TIME, SECOND, wall_clock
from cppcoad.series.engine import MOST_REASONS, PATTERNS, Bands, Judgement, Verdict, reaches_bar
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.series.rules import NO_RULE, rules_for
from cppcoad.series.v2 import constants as views
from cppcoad.series.v2.clocks import IN_ORDER, MISDATED
from cppcoad.series.v2.episodes import ACCEPTED, AWAY, BACK, CHANGE, STEADY, WORSE
from cppcoad.series.v2.explaining import ABSENCE, DRIFT, FINDING, LIMIT, PEERS
from cppcoad.series.v2.jobs import ANOMALY, NOMINAL
from cppcoad.series.v2.loop import give_verdict, judge_rows
from cppcoad.series.v2.peers import choose_peers, peers_for
from cppcoad.stream.changes import Changes, MetricChange

__all__ = ["choose_peers", "judge", "take_verdicts"]

_PIECE_ROWS, _CHANGES = 512, 1024
_WHAT: dict[int, Any] = {AWAY: "away", WORSE: "worse", BACK: "back", STEADY: "steady", ACCEPTED: "accepted"}
_RULE = np.dtype(
    [*((name, "f8") for name in ("direction", "min", "max", "sensitivity")), ("duration", "i8"), ("is_counter", "i8")]
)
_DIRECTIONS = {"up": 1.0, "down": -1.0, "both": 0.0}
_SIGNS: dict[int, Sign] = {
    **dict.fromkeys((views.FAST_MEAN, views.SLOW_MEAN, DRIFT), "trend"),
    **dict.fromkeys((views.JUMP, views.CHANGE, views.MEAN_CHANGE), "jump"),
    views.ROUGHNESS: "roughness",
    views.DISAGREEMENT: "disagreement",
    ABSENCE: "absence",
    LIMIT: "limit",
    PEERS: "peers",
}


def judge(model: SeriesModel, pasts: Pasts, rows: SeriesRows, with_bands: bool) -> Judgement:
    at, count, rules = pasts.locate(rows), len(rows), _rules(model, rows.metrics.names)
    _restart_changed_counters(pasts, at.tracks, rules["is_counter"], rows.metrics.codes)
    # The margin moves the bar as it moves the fence of version 1.
    bar = (1 + 2 * model.spec.margin) / (1 + 2 * SERIES_MARGIN)
    shape = (count if with_bands else 0, rows.numbers.shape[1])
    places, scores, past_limit = np.zeros(count, np.int8), np.full(count, np.nan), np.zeros(count, bool)
    bands = np.full((3 * with_bands, *shape), np.nan)
    findings = np.zeros((count, MOST_REASONS), FINDING)
    peers, peer_of = peers_for(model, rows, rules["is_counter"])
    entity, track = pasts.of_entity, pasts.of_track
    terms = bar, max(1, round((model.step or 60) * SECOND)), model.trained_at, model.terms.accept_after * SECOND, rules
    past = entity["scales"], entity["ticks"], track["last_times"], track["clocks"], pasts.of_series["series"]
    times = np.array(rows.times), np.array(wall_clock(rows.times, model.spec.timezone))
    columns = *at, rows.metrics.codes.astype(np.int64), peer_of, *times, _by_rows(rows.numbers)
    # One entity after another, so that its past stays in the processor's cache.
    order, changes = np.argsort(at.entities, kind="stable"), [np.zeros(0, CHANGE)]
    while len(order):
        out = places, bands, scores, past_limit, findings, np.zeros(_CHANGES + 2 * shape[1], CHANGE)
        (done, written), _ = judge_rows(model.algorithm.constants, terms, past, peers, (order, *columns), out)
        order = order[done:]
        changes.append(out[-1][:written])
    bars, is_rate = np.full(count, bar), rules["is_counter"][rows.metrics.codes[: shape[0]]] > 0
    usual = Bands(bands[0], bands[1], np.zeros(shape, np.int8), bands[2], is_rate) if with_bands else None
    alarms = np.flatnonzero(reaches_bar(scores, bars))
    found = zip(alarms.tolist(), rows.metrics.codes[alarms].tolist(), findings[alarms].tolist(), strict=True)
    plain = rules.tolist()
    reasons = {row: _reasons(model, rows.metrics.names[code], plain[code], each, bar) for row, code, each in found}
    changed = Changes(_changes(model, rows, rules, np.concatenate(changes)), [], model.terms.accept_after)
    return Judgement(scores, bars, places != IN_ORDER, usual, reasons, places == MISDATED, past_limit, changed)


def take_verdicts(model: SeriesModel, pasts: Pasts, verdicts: Sequence[Verdict]) -> None:
    verdicts = [each for each in verdicts if each.time != NO_TIME]
    pasts.fetch([each.entity for each in verdicts])
    clocks = wall_clock(np.array([each.time for each in verdicts], dtype=np.int64), model.spec.timezone)
    for verdict, clock in zip(verdicts, clocks.tolist(), strict=True):
        answer = 0 if verdict.label is None else ANOMALY if verdict.label else NOMINAL
        for track in pasts.tracks_of(verdict.entity).values():
            step = int(pasts.of_track["clocks"]["step"][track])
            give_verdict(pasts.of_series["series"][track], clock, step, answer)


def _by_rows(numbers: np.ndarray) -> np.ndarray:
    """They come column by column. Copied in pieces that fit the processor's cache, they turn several times faster."""
    turned = np.empty(numbers.shape)
    for start in range(0, len(numbers), _PIECE_ROWS):
        turned[start : start + _PIECE_ROWS] = numbers[start : start + _PIECE_ROWS]
    return turned


def _rules(model: SeriesModel, metrics: list[str]) -> np.ndarray:
    """For each metric and feature."""
    rules = [NO_RULE | said for said in rules_for(model.spec.metrics, model.series_names(metrics))]
    records = [
        (
            _DIRECTIONS[rule["direction"]],
            rule["min"],
            rule["max"],
            rule["sensitivity"],
            min(rule["for"] * SECOND, 2**62),
            rule["counter"],
        )
        for rule in rules
    ]
    return np.array(records, _RULE).reshape(len(metrics), len(model.features.numeric))


def _restart_changed_counters(pasts: Pasts, tracks: np.ndarray, is_counter: np.ndarray, metrics: np.ndarray) -> None:
    """A past of totals says nothing of their rates, nor the other way round."""
    first = np.flatnonzero(~pd.Index(tracks).duplicated())
    wanted, flags = is_counter[metrics[first]], pasts.of_series["series"]["input"]["is_counter"]
    rows, features = np.nonzero(flags[tracks[first]] != wanted)
    changed = tracks[first][rows], features
    pasts.of_series["series"][changed] = np.zeros((), views.SERIES)
    flags[changed] = wanted[rows, features]


def _changes(model: SeriesModel, rows: SeriesRows, rules: np.ndarray, found: np.ndarray) -> list[MetricChange]:
    """Within a row, the series with the highest score comes first."""
    found, changes = found[np.lexsort((-found["score"], found["what"], found["row"]))], []
    codes, contexts = rows.metrics.codes[found["row"]], rows.contexts.take(found["row"]).row_keys()
    rates = rules["is_counter"][codes, found["feature"]]
    for each, code, context, is_rate in zip(found.tolist(), codes.tolist(), contexts, rates.tolist(), strict=True):
        row, j, what, time, is_enough, _, value, low, high = each
        name = model.series_name(model.features.numeric[j], rows.metrics.names[code])
        reason: Reason = {"feature": name, "value": _plain(value), "usual": [low, high], "pattern": "none"}
        if is_rate:
            reason["rate"] = True
        changes.append(MetricChange(row, _WHAT[what], time, context, reason, bool(is_enough)))
    return changes


def _plain(value: float) -> float | str:
    """JSON has no infinity."""
    return value if isfinite(value) else str(value)


def _reasons(model: SeriesModel, metric: str, rules: list[Any], findings: list[Any], bar: float) -> list[Reason]:
    """After the first, only series that reach the bar, or half its score."""
    reasons, least = [], min(findings[0][0] / 2, bar)
    for score, value, low, high, j, view, cycle in findings:
        _, lowest, highest, _, _, is_counter = rules[j]
        if view == LIMIT:
            low = high = lowest if value < lowest else highest
        if score <= least or low <= value <= high:
            continue
        reason: Reason = {
            "feature": model.series_name(model.features.numeric[j], metric),
            "value": _plain(value),
            "usual": [low, high],
            "pattern": PATTERNS[cycle],
        }
        if view in _SIGNS:
            reason["sign"] = _SIGNS[view]
        if is_counter:
            reason["rate"] = True
        reasons.append(reason)
    return reasons
