"""The loop over rows. Each is placed in time, read, scored with its entity's other series, followed, and learnt."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cppcoad.rows.times import NO_TIME
from cppcoad.series.compiled import compiled, digest_of, inner
from cppcoad.series.v2.borrowing import borrow_patterns, borrow_the_rest
from cppcoad.series.v2.clocks import LATE, MISDATED, follow_step, place_in_time
from cppcoad.series.v2.constants import PARTNERS, VALUE, VIEWS, Constants
from cppcoad.series.v2.entities import joint_score, next_tick, own_bar, share_of
from cppcoad.series.v2.episodes import ACCEPTED, AWAY, NOTHING, accept_episode, begin_episode, follow_episode
from cppcoad.series.v2.explaining import LIMIT, PEERS, explain
from cppcoad.series.v2.jobs import apply_verdict
from cppcoad.series.v2.patterns import begin, last_clock
from cppcoad.series.v2.scales import is_warm
from cppcoad.series.v2.series import READING, apply_rule, as_rate, bounded, learn, measure, measure_alone, read, widen
from cppcoad.series.v2.views import learn_partners, suggest


class _Row(NamedTuple):
    """What the series of one row share."""

    position: int
    track: int
    metric: int
    peer: int
    """Its place among the peers, or -1."""
    time: int
    clock: int
    """The time on local clocks."""
    step: int
    is_late: bool


@inner
def _judge_rows(c: Constants, terms: Any, past: Any, peers: Any, rows: Any, out: Any) -> tuple[int, int]:
    """How many rows it has judged, and how many changes it has written. It stops before those could overflow."""
    (bar, usual_step, trained_at, accept_after, rules), (entity_scales, ticks, last_times, paces, stored) = terms, past
    places, bands, scores, past_limit, findings, changes = out
    order, entities, tracks, sensors, metrics, peer_of, times, clocks, numbers = rows
    readings, spare = np.zeros(numbers.shape[1], READING), np.zeros(VIEWS)
    written = 0
    for done, at in enumerate(order):
        if written + 2 * len(readings) > len(changes):
            return done, written
        track, time = tracks[at], times[at]
        pace, tick, entity_scale = paces[track], ticks[entities[at]], entity_scales[entities[at]]
        pace.step = pace.step if pace.step > 0 else usual_step
        places[at] = place_in_time(c, pace, last_times[track], time, trained_at)
        if places[at] == MISDATED:
            continue
        lasting = widening = 1.0
        if places[at] != LATE:
            lasting, widening = follow_step(c, pace, last_times[track], time)
            last_times[track] = time
            if pace.tick == tick.number:
                next_tick(c, tick, entity_scale, spare, sensors[at])
            pace.tick = tick.number
        row = _Row(at, track, metrics[at], peer_of[at], time, clocks[at], pace.step, places[at] == LATE)

        _read_row(c, row, stored, peers, rules, numbers, readings, tick, lasting)
        best, limit, loudest = _measure_row(c, row, stored, peers, rules, readings, tick, widening, bar)
        strongest, alone = best, 1.0
        if sensors[at] > 1 and best >= 0:
            alone = own_bar(c, entity_scale, sensors[at])
            best /= alone
            # In a long table, only the rows that have a part in it carry the joint score.
            if not row.is_late and 2 * loudest >= min(tick.strongest, 1.0):
                best = max(best, joint_score(c, entity_scale, tick.votes))
        scores[at], past_limit[at] = np.fmax(best, limit), not np.isnan(limit)
        for j in range(len(readings) if len(bands) else 0):
            if not np.isnan(readings[j].value):
                bands[0, at, j], bands[1, at, j], bands[2, at, j] = readings[j].low, readings[j].high, readings[j].value
        is_alarm = 1 / (1 + scores[at]) <= 1 / (1 + bar)
        if not row.is_late:
            bars = (strongest if is_alarm else np.inf), bar * alone
            written = _follow_row(c, row, stored, peers, rules, readings, bars, accept_after, changes, written)
        if is_alarm:
            _explain_row(stored, track, readings, findings[at], row.is_late)
        if not row.is_late:
            _learn_row(c, row, stored, peers, rules, readings, tick)
    return len(order), written


@inner
def _read_row(
    c: Constants,
    row: _Row,
    stored: Any,
    peers: Any,
    rules: Any,
    numbers: Any,
    readings: Any,
    tick: Any,
    widening: float,
) -> None:
    """All are read before any is measured, since each is also held against the others."""
    for j in range(len(readings)):
        series, reading = stored[row.track, j], readings[j]
        reading.value, reading.score = numbers[row.position, j], np.nan
        if rules[row.metric, j].is_counter and not np.isnan(reading.value):
            reading.value = np.nan if row.is_late else as_rate(series.input, row.time, reading.value)
        if row.is_late or np.isnan(reading.value):
            continue
        if series.episode.is_accepted:
            accept_episode(c, stored[row.track], j)
        if not series.pattern.rows:
            _begin(series.pattern, series.means, tick, row.clock, reading.value)
            if row.peer >= 0 and is_warm(peers[row.peer, j].scale) and not series.input.is_apart:
                borrow_patterns(series, peers[row.peer, j])
        if widening > 1:
            widen(c, series, widening)
        read(c, series, reading, row.clock, row.step)
        tick.latest[(series.means.place - 1) % PARTNERS] = reading.scaled


@inner
def _measure_row(
    c: Constants, row: _Row, stored: Any, peers: Any, rules: Any, readings: Any, tick: Any, widening: float, bar: float
) -> tuple[float, float, float]:
    """The highest score, the highest of a series that is past a hard limit, and the highest vote in the joint score."""
    best, limit, loudest = np.nan, np.nan, 0.0
    for j in range(len(readings)):
        series, reading, rule = stored[row.track, j], readings[j], rules[row.metric, j]
        if np.isnan(reading.value):
            continue
        if row.is_late:
            reading.cause, clock = VALUE, last_clock(series.pattern) if row.time == NO_TIME else row.clock
            measure_alone(c, series, reading, clock, row.step, 0.0, rule.direction)
        else:
            reading.unexplained = np.nan
            if tick.places > 1:
                reading.unexplained = reading.scaled - suggest(series.means, tick.latest)
            measure(c, series, reading, rule.direction, widening)
            if row.peer >= 0 and not is_warm(series.scale) and series.input.doubted < c.patience:
                peer, reading.cause = peers[row.peer, j], PEERS
                measure_alone(c, peer, reading, row.clock, row.step, peer.input.spread, rule.direction)
        vote = min(reading.score, reading.strength) * min(rule.sensitivity, 1.0)
        apply_rule(series.fault, reading, rule, row.clock, bar, row.is_late)
        if reading.is_held:
            reading.score, vote = min(reading.score, bar / 2), 0.0
        elif reading.cause == LIMIT:
            limit = np.fmax(limit, reading.score)
        best, loudest = np.fmax(best, reading.score), np.fmax(loudest, vote)
        if not row.is_late and is_warm(series.scale):
            tick.strongest = max(tick.strongest, reading.strength)
            tick.total, tick.votes = tick.total + share_of(reading.strength), tick.votes + share_of(vote)
    return best, limit, loudest


@inner
def _follow_row(
    c: Constants,
    row: _Row,
    stored: Any,
    peers: Any,
    rules: Any,
    readings: Any,
    bars: tuple[float, float],
    accept_after: int,
    changes: Any,
    written: int,
) -> int:
    """`bars` are the highest score if the row alarms, and the score at which one series alarms by itself."""
    strongest, enough = bars
    for j in range(len(readings)):
        series, reading = stored[row.track, j], readings[j]
        episode, is_enough = series.episode, reading.score >= enough or reading.cause == LIMIT
        alarms = strongest < np.inf and not reading.is_held and (is_enough or reading.score >= strongest)
        if np.isnan(reading.value) or not (alarms or episode.rows):
            continue
        if not episode.rows:
            begin_episode(c, episode, peers[row.peer, j] if reading.cause == PEERS else series, reading, row.time)
        what = follow_episode(c, episode, reading, rules[row.metric, j], row.time, alarms)
        # A hard limit is the user's word on what can never be normal.
        if episode.rows and not episode.calm and row.time - episode.began >= accept_after and reading.cause != LIMIT:
            what, episode.is_accepted = ACCEPTED, 1
        for each in (AWAY if alarms else NOTHING, what):
            if each != NOTHING:
                change = changes[written]
                change.row, change.feature, change.what, change.time = row.position, j, each, episode.last
                change.score, change.value, change.is_alone_enough = reading.score, reading.value, is_enough
                change.low, change.high, written = episode.low, episode.high, written + 1
    return written


@inner
def _learn_row(c: Constants, row: _Row, stored: Any, peers: Any, rules: Any, readings: Any, tick: Any) -> None:
    energy = 1.0
    for place in range(min(tick.places, PARTNERS)):
        energy += tick.latest[place] * tick.latest[place]
    for j in range(len(readings)):
        series, reading = stored[row.track, j], readings[j]
        was_warm = is_warm(series.scale)
        if np.isnan(reading.value):
            continue
        if not was_warm and reading.strength >= 1:  # What its peers call a fault, it does not learn.
            series.input.doubted += 1
            if not series.scale.blocks and not series.scale.rows:
                series.pattern.rows = 0.0
            continue
        learn(c, series, reading, row.clock, row.step, rules[row.metric, j].duration)
        if row.peer >= 0 and not was_warm and is_warm(series.scale) and not series.input.is_apart:
            borrow_the_rest(c, series, peers[row.peer, j])
        if tick.places > 1 and not reading.is_out:
            share = 2 * c.block / (max(series.pattern.rows, 4 * c.block) * energy)
            learn_partners(series.means, tick.latest, share * reading.unexplained)


@inner
def _begin(pattern: Any, means: Any, tick: Any, clock: int, value: float) -> None:
    begin(pattern, clock, bounded(value))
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

    def judge_rows(c: Constants, terms: Any, past: Any, peers: Any, rows: Any, out: Any) -> tuple[Any, str]:
        return _judge_rows(c, terms, past, peers, rows, out), sources

    def give_verdict(stored: Any, clock: int, step: int, verdict: int) -> str:
        for j in range(len(stored)):
            apply_verdict(stored[j].schedule, stored[j].fault, clock, step, verdict)
        return sources

    return compiled(judge_rows), compiled(give_verdict)


judge_rows, give_verdict = _entry_points(digest_of(Path(__file__).parent))
