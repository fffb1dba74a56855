"""The loop over rows. Each is placed in time, read, measured, scored with its entity's other series, and learnt."""

from pathlib import Path
from typing import Any

import numpy as np

from cppcoad.rows.times import NO_TIME
from cppcoad.series.compiled import compiled, digest_of, inner
from cppcoad.series.v2 import patterns
from cppcoad.series.v2.borrowing import borrow_patterns, borrow_scale
from cppcoad.series.v2.clocks import LATE, follow_step, place_in_time
from cppcoad.series.v2.constants import MINUTE, PARTNERS, VALUE, VIEWS, Constants
from cppcoad.series.v2.entities import joint_score, next_tick, own_bar, share_of
from cppcoad.series.v2.explaining import LIMIT, PEERS, explain
from cppcoad.series.v2.jobs import apply_verdict
from cppcoad.series.v2.scales import is_warm
from cppcoad.series.v2.series import READING, apply_rule, as_rate, learn, measure, measure_alone, read, widen
from cppcoad.series.v2.views import learn_partners, suggest


@inner
def _judge_rows(c: Constants, terms: Any, past: Any, peers: Any, rows: Any, out: Any) -> None:
    (bar, usual_step, trained_at, rules), (entity_scales, ticks, last_times, clocks, stored) = terms, past
    places, bands, judged, scores, findings = out
    order, entities, tracks, sensors, metrics, peer_of, times, walls, numbers = rows
    readings, spare, features = np.zeros(numbers.shape[1], READING), np.zeros(VIEWS), numbers.shape[1]
    for row in order:
        track, time, clock, peer = tracks[row], times[row], walls[row], peer_of[row]
        pace, tick, entity_scale = clocks[track], ticks[entities[row]], entity_scales[entities[row]]
        pace.step = pace.step if pace.step > 0 else usual_step
        places[row] = place_in_time(c, pace, last_times[track], time, trained_at)
        if places[row] > LATE:
            continue
        is_late, lasting, widening = places[row] == LATE, 1.0, 1.0
        if not is_late:
            lasting, widening = follow_step(c, pace, last_times[track], time)
            last_times[track] = time
            if pace.tick == tick.number:
                next_tick(c, tick, entity_scale, spare, sensors[row])
            pace.tick = tick.number
        step, energy = pace.step, 1.0

        for j in range(features):
            series, reading = stored[track, j], readings[j]
            pattern, means = series.pattern, series.means
            reading.value, reading.score = numbers[row, j], np.nan
            if rules[metrics[row], j].is_counter and not np.isnan(reading.value):
                reading.value = np.nan if is_late else as_rate(series.input, time, reading.value)
            if is_late or np.isnan(reading.value):
                continue
            if not pattern.rows:
                _begin(pattern, means, tick, clock, reading.value)
                if peer >= 0 and is_warm(peers[peer, j].scale):
                    borrow_patterns(series, peers[peer, j])
            if lasting > 1:
                widen(c, series, lasting)
            read(c, series, reading, clock, step)
            tick.latest[(means.place - 1) % PARTNERS] = reading.scaled
        for at in range(min(tick.places, PARTNERS)):
            energy += tick.latest[at] * tick.latest[at]

        best, limit, loudest = np.nan, np.nan, 0.0
        for j in range(features):
            reading, rule = readings[j], rules[metrics[row], j]
            if np.isnan(reading.value):
                continue
            series = stored[track, j]
            pattern, means, scale, fault = series.pattern, series.means, series.scale, series.fault
            if is_late:
                reading.cause, at = VALUE, pattern.visits[0] * MINUTE - pattern.moved if time == NO_TIME else clock
                measure_alone(c, series, reading, at, step, 0.0, rule.direction)
            else:
                reading.unexplained = (
                    (reading.scaled - suggest(means, tick.latest, tick.places)) * pattern.noise
                    if tick.places > 1
                    else np.nan
                )
                measure(c, series, reading, rule.direction, widening)
                if peer >= 0 and not is_warm(scale) and series.input.doubted < c.patience:
                    like = peers[peer, j]
                    measure_alone(c, like, reading, clock, step, like.input.spread, rule.direction)
                    reading.cause = PEERS
            vote = min(reading.score, reading.strength) * min(rule.sensitivity, 1.0)
            apply_rule(fault, reading, rule, clock, bar, is_late)
            if reading.is_held:
                reading.score, vote = min(reading.score, bar / 2), 0.0
            elif reading.cause == LIMIT:
                limit = np.fmax(limit, reading.score)
            best, loudest = np.fmax(best, reading.score), np.fmax(loudest, vote)
            if not is_late and is_warm(scale):
                tick.strongest = max(tick.strongest, reading.strength)
                tick.total, tick.votes = tick.total + share_of(reading.strength), tick.votes + share_of(vote)
            if len(bands):
                bands[row, j, 0], bands[row, j, 1], judged[row, j] = reading.low, reading.high, reading.value

        if sensors[row] > 1 and best >= 0:
            # In a long table, only the rows that have a part in it carry the joint score.
            joint = (
                0.0 if is_late or 2 * loudest < min(tick.strongest, 1.0) else joint_score(c, entity_scale, tick.votes)
            )
            best = max(best / own_bar(c, entity_scale, sensors[row]), joint)
        scores[row] = np.fmax(best, limit)
        if 1 / (1 + scores[row]) <= 1 / (1 + bar):
            _explain_row(stored, track, readings, findings[row], is_late)

        for j in range(0 if is_late else features):
            series, reading = stored[track, j], readings[j]
            if np.isnan(reading.value):
                continue
            if not is_warm(series.scale) and reading.strength >= 1:  # What its peers call a fault, it does not learn.
                series.input.doubted += 1
                series.pattern.rows *= series.scale.blocks > 0 or series.scale.rows > 0
                continue
            was_warm = is_warm(series.scale)
            learn(c, series, reading, clock, step, rules[metrics[row], j].duration)
            if peer >= 0 and not was_warm and is_warm(series.scale):
                borrow_scale(c, series, peers[peer, j])
            if tick.places > 1 and not reading.is_out:
                miss = reading.unexplained / (series.pattern.noise + 1e-30)
                learn_partners(series.means, tick.latest, min(2 * c.block / series.pattern.rows, 0.5) * miss / energy)


@inner
def _begin(pattern: Any, means: Any, tick: Any, clock: int, value: float) -> None:
    patterns.begin(pattern, clock, min(max(value, -1e30), 1e30))
    if not means.place:
        means.place = tick.places = tick.places + 1


@inner
def _explain_row(stored: Any, track: int, readings: Any, findings: Any, is_late: bool) -> None:
    """The series with the highest scores, in order."""
    for rank in range(len(findings)):
        top, score = -1, 0.0
        for j in range(len(readings)):
            if readings[j].score > score and not readings[j].is_held:
                top, score = j, readings[j].score
        if top < 0:
            return
        explain(stored[track, top], readings[top], findings[rank], is_late)
        findings[rank].score, findings[rank].feature, readings[top].score = score, top, 0.0


def _entry_points(sources: str) -> tuple[Any, Any]:
    """Numba files a closure in its cache under what it closes over, so a change to any module here compiles it anew."""

    def judge_rows(c: Constants, terms: Any, past: Any, peers: Any, rows: Any, out: Any) -> str:
        _judge_rows(c, terms, past, peers, rows, out)
        return sources

    def give_verdict(stored: Any, clock: int, step: int, verdict: int) -> str:
        for j in range(len(stored)):
            apply_verdict(stored[j].schedule, stored[j].fault, clock, step, verdict)
        return sources

    return compiled(judge_rows), compiled(give_verdict)


judge_rows, give_verdict = _entry_points(digest_of(Path(__file__).parent))
