"""The sample is fair, its interval covers, and its test may be looked at after every verdict."""

import numpy as np
import pytest
from scipy.stats import binom

from cppcoad.review import sample as sample_module
from cppcoad.review.false_share import estimate, measure, misses
from cppcoad.review.sample import Answer, Case, Sample


class Stream:
    """Alarms at every step, and a reviewer who knows which are false."""

    def __init__(self, seed):
        self.seed, self.rng, self.is_false, self.sample = seed, np.random.default_rng(seed), [], Sample()

    def add(self, count, share):
        self.is_false += (self.rng.random(count) < share).tolist()

    def cases(self):
        return [Case(step, "all", False, self.sample.verdicts.get(step), step) for step in range(len(self.is_false))]

    def ask(self, count):
        asked, draws = self.sample.choose(self.cases(), [], count, self.seed, 0.1)
        self.sample.add(draws)
        return [case.step for case in asked]

    def answer(self, steps):
        self.sample.verdicts |= {step: int(not self.is_false[step]) for step in steps}

    def measure(self):
        return measure(self.sample, [], 0.1)

    def covers(self, share):
        return share["low"] <= np.mean(self.is_false[share["first_step"] : share["last_step"] + 1]) <= share["high"]


def answers(is_false, is_held=False):
    return [Answer(step, "all", is_held, bool(each), 0.5, 0.1) for step, each in enumerate(is_false)]


DAYS = {
    "at the target": [(150, 0.1, 20)] * 4,
    "a little over it": [(150, 0.2, 20)] * 4,
    "a shift": [(150, 0.05, 20)] * 3 + [(300, 0.6, 20)] * 2,
    "quiet days and then a flood": [(20, 0.05, 20)] * 4 + [(600, 0.5, 20)],
}


@pytest.mark.parametrize("days", DAYS)
def test_the_interval_covers_the_true_share_in_93_of_100_streams(days):
    """Of 300 streams, in each of which people also volunteer a third of the false alarms."""
    covered, control = [], []
    for seed in range(300):
        stream = Stream(seed)
        for count, share, verdicts in DAYS[days]:
            stream.add(count, share)
            new = range(len(stream.is_false) - count, len(stream.is_false))
            stream.answer([step for step in new if stream.is_false[step] and stream.rng.random() < 1 / 3])
            stream.answer(stream.ask(verdicts))
        covered.append(stream.covers(stream.measure()["notified"]))
        every = [Answer(step, "all", False, not real, 1, 0.1) for step, real in stream.sample.verdicts.items()]
        control.append(stream.covers(estimate(every)))
    assert np.mean(covered) >= 0.93 > 0.5 > np.mean(control)


@pytest.mark.slow
def test_a_long_stream_at_its_target_is_said_to_miss_it_in_at_most_5_of_100():
    """300 streams of 2,000 verdicts. An exact test that is repeated after every verdict is the control."""
    streams = np.random.default_rng(0).random((300, 2000)) < 0.1
    assert np.mean([any(misses(answers(each), 0.1)) for each in streams]) <= 0.05
    assert (binom.sf(streams.cumsum(axis=1) - 1, np.arange(1, 2001), 0.1) < 0.05).any(axis=1).mean() > 0.3


@pytest.mark.parametrize(("before", "share", "most"), [(0, 0.65, 10), (1000, 0.65, 20), (0, 0.3, 40)])
def test_a_miss_shows_soon_however_long_all_was_well(before, share, most):
    rng, delays = np.random.default_rng(0), []
    for _ in range(40):
        stream = answers(rng.random(before + 300) < np.repeat([0.05, share], [before, 300]))
        delays.append(next(place for place, miss in enumerate(misses(stream, 0.1)) if miss) + 1 - before)
    assert 0 < np.median(delays) <= most


def test_only_enough_good_verdicts_clear_a_miss():
    bad = answers([True] * 3)
    *_, before, after = misses(bad + answers([False] * 25), 0.1)
    assert before == {"verdicts": 3, "false": 3} and after is None
    still_bad = np.random.default_rng(0).random((100, 200)) < 0.3
    assert np.mean([all(list(misses(bad + answers(each), 0.1))[2:]) for each in still_bad]) >= 0.9
    # Where triage lets nothing through, there is nothing else to give verdicts on.
    *_, before, after = misses(bad + answers([True] * 60, is_held=True), 0.1)
    assert before and after is None
    assert not any(misses(answers([True, False] * 50), 0.6))


@pytest.mark.parametrize(("good_days", "verdicts"), [(0, range(100, 101)), (2, range(90, 111))])
def test_while_the_target_is_missed_the_estimate_starts_where_the_trouble_began(good_days, verdicts):
    stream = Stream(3)
    for share in [0.05] * good_days + [0.6]:
        stream.add(400, share)
        stream.answer(stream.ask(100))
    shown = stream.measure()["notified"]
    assert shown["verdicts"] in verdicts and shown["low"] < 0.6 < shown["high"]


def test_asking_again_gives_the_same_cases_and_new_ones_catch_up_with_the_old():
    stream = Stream(0)
    stream.add(400, 0.1)
    assert stream.ask(25)[:10] == stream.ask(10) and len(stream.sample.draws) == 1
    stream.answer(stream.ask(100))
    stream.add(100, 0.1)
    later = stream.ask(15)
    assert min(later) >= 400
    stream.answer(later)
    stream.answer(stream.ask(50))
    (chance,) = {each.chance for each in stream.sample.answers()}
    assert chance == pytest.approx(165 / 500, abs=0.06)


def test_volunteered_verdicts_do_not_count_even_beside_a_draw_that_nobody_answers():
    stream = Stream(1)
    stream.add(1000, 0.1)
    stream.answer(np.flatnonzero(stream.is_false[:500]).tolist())
    stream.ask(100)
    stream.answer(np.flatnonzero(stream.is_false).tolist())
    assert stream.sample.census(stream.cases(), [], 1, 0.1) == []
    assert stream.measure()["notified"] is None
    stream.answer(range(1000))
    stream.sample.add(stream.sample.census(stream.cases(), [], 1, 0.1))
    assert stream.measure()["notified"]["share"] == pytest.approx(np.mean(stream.is_false[-200:]))


def test_a_long_review_forgets_old_draws_and_counts_no_verdict_twice(monkeypatch):
    monkeypatch.setattr(sample_module, "_KEPT_VERDICTS", 50)
    stream = Stream(2)
    stream.add(210, 0.1)
    for _ in range(12):
        stream.answer(stream.ask(20))
        stream.sample.forget()
    assert len(stream.sample.draws) <= 4 and stream.sample.earlier + len(stream.sample.answers()) == 210
