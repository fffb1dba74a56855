"""Triage through `Detector`: what it holds back, what it never does, and its bound."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

from benchmarks.triage import in_rounds, on_family, on_table
from cppcoad import Detector, InputError
from cppcoad.review.cuts import choose_cut
from cppcoad.review.sample import Answer, Case, Sample
from cppcoad.review.triage import Triage, fit_triage
from tests.series_samples import at, during, fitted, spiky_fleet


def traffic(count, seed, harmless=0.0, where=0.0):
    """A tenth are anomalies. A `harmless` share score as high, and differ from them in `size` by `where`."""
    rng = np.random.default_rng(seed)
    lot = rng.random(count)
    is_anomaly, is_harmless = lot < 0.1, lot > 1 - harmless
    load, size, delay = rng.normal(size=(3, count))
    columns = {"load": load + 8 * (is_anomaly | is_harmless), "size": size + where * is_harmless, "delay": delay}
    return pd.DataFrame(columns | {"port": rng.choice(["web", "mail"], count)}), pd.Series(is_anomaly)


def new_detector(**keywords):
    options = {"score": "column:load", "polarity": "higher", "method": "c-coad"}
    return Detector.recommended(**options | keywords).fit(traffic(4000, 99)[0].query("load < 4"))


def run(detector, shifts, seed=0, verdicts=30):
    """A round of 500 rows for each shift, which is the harmless share and where it lies."""
    rounds = [traffic(500, [seed, number], *shift) for number, shift in enumerate(shifts)]
    rows, truth = (pd.concat(part, ignore_index=True) for part in zip(*rounds, strict=True))
    decided = in_rounds(detector, [own for _, own in rows.groupby(rows.index // 500)], truth, verdicts)
    return decided.assign(truth=truth, round=rows.index // 500)


def false_share(decided):
    return 1 - decided["truth"][decided["notify"]].mean()


@pytest.fixture(scope="module")
def taught_once():
    run(detector := new_detector(), [(0.15, 6)] * 3)
    return detector


@pytest.fixture
def taught(taught_once):
    return deepcopy(taught_once)


def test_the_bound_holds_for_exchangeable_cases_and_fails_without_the_extra_false_one():
    """False notified cases against alpha times those that the cut of hindsight passes, over 4,000 samples of 30."""
    rng, told_false, naive_false, passed = np.random.default_rng(0), 0, 0, 0
    for _ in range(4000):
        is_false = rng.random(31) < 0.4
        scores = 1 / (1 + np.exp(rng.normal(3 * is_false - 1.5)))

        def lowest_cut(scores, is_false):
            return min((cut for cut in scores if is_false[scores >= cut].mean() <= 0.1), default=np.inf)

        cut = choose_cut(scores[:30], [Answer(0, "", False, bool(each), 1, 0.1) for each in is_false[:30]], 0.1)
        told_false += cut["meets_target"] and is_false[30] and scores[30] >= cut["cut"]
        naive = lowest_cut(scores[:30], is_false[:30])
        naive_false += is_false[30] and scores[30] > scores[:30][scores[:30] < naive].max(initial=0)
        passed += scores[30] >= lowest_cut(scores, is_false)
    assert told_false <= 0.1 * passed < naive_false


@pytest.mark.slow
def test_under_drift_the_notified_alarms_meet_the_target_and_without_triage_they_do_not():
    """From the third round on, harmless rows overlap the anomalies, grow and move. Two rounds are left to learn."""
    shifts = [(0, 0)] * 2 + [(0.1 + 0.01 * number, 3 + 0.3 * number) for number in range(8)]
    with_triage, without = (
        pd.concat([run(new_detector(triage=on, random_state=seed), shifts, seed) for seed in range(5)])
        for on in (True, False)
    )
    assert with_triage["alarm"].equals(without["alarm"]) and without["notify"].equals(without["alarm"])
    late = with_triage[with_triage["round"] >= 4]
    assert false_share(late) <= 0.1 and false_share(without[without["round"] >= 4]) > 0.5
    assert late["notify"][late["truth"]].mean() > 0.9


def test_it_lets_go_when_the_verdicts_no_longer_show_the_need():
    detector = new_detector(score=lambda rows: (rows["load"] > 4) * 1.0, ties="conservative")  # No usual row alarms.
    decided = run(detector, [(0.15, 6)] * 2 + [(0, 0)] * 6 + [(0.15, 6)])
    held = (decided["alarm"] & ~decided["notify"]).groupby(decided["round"]).sum()
    assert held[0] == 0 and held[1] > 30 and held[8] == 0


def test_an_alarm_unlike_any_reviewed_is_told(taught):
    like = {"load": 8.0, "size": 6.0, "delay": 0.0, "port": "web"}
    decided = taught.detect([like, like | {"size": 40.0}, like | {"delay": -25.0}, like | {"port": "telnet"}])
    assert decided["alarm"].all() and decided["notify"].tolist() == [False, True, True, True]


@pytest.mark.parametrize("harmless", [0.03, 0.08])
def test_where_real_and_false_look_alike_it_holds_little_back_and_the_target_stays_missed(harmless):
    detector = new_detector()
    late = run(detector, [(harmless, 0)] * 8).query("round >= 3")
    assert late["notify"][late["truth"]].mean() > 0.8 and detector.label([], [])["over_target"]


def test_what_is_held_back_is_sampled_and_its_cost_is_estimated(taught):
    rows, truth = traffic(1000, 7, 0.15, 6)
    decided = taught.detect(rows).assign(truth=truth).set_index("step")
    asked = taught.review(40)["step"]
    assert asked.isin(decided.index).mean() > 0.5 and 10 <= (~decided["notify"].reindex(asked).dropna()).sum() <= 20
    asked = asked[asked.isin(decided.index)]
    shown = taught.label(asked, decided["truth"][asked])
    assert shown["held_back"]["low"] > 0.8 and shown["notified"]["share"] < 0.15


def test_volunteered_verdicts_start_nothing():
    (rows, truth), detector = traffic(1000, 1, 0.15, 6), new_detector()
    decided = detector.detect(rows)
    assert detector.label(decided["step"][decided["alarm"] & ~truth], False)["notified"] is None
    assert (later := detector.detect(rows))["notify"].equals(later["alarm"])


def test_a_saved_detector_keeps_what_verdicts_taught_and_batches_do_not_matter(taught, tmp_path):
    taught.save(tmp_path / "detector")
    loaded, (rows, _) = Detector.load(tmp_path / "detector"), traffic(300, 8, 0.15, 6)
    whole = taught.detect(rows)
    pd.testing.assert_frame_equal(pd.concat([loaded.detect(rows[:7]), loaded.detect(rows[7:])]), whole)
    assert not whole["notify"].equals(whole["alarm"])
    pd.testing.assert_frame_equal(asked := loaded.review(20), taught.review(20))
    assert loaded.label(asked["step"], True) == taught.label(asked["step"], True)
    pd.testing.assert_frame_equal(loaded.detect(rows), taught.detect(rows))


def test_gaps_infinities_and_odd_text_are_learnt_from_and_saved(tmp_path):
    (rows, truth), detector = traffic(1500, 1, 0.15, 6), new_detector()
    rows.loc[::3, "delay"], rows.loc[::7, "delay"], rows.loc[::2, "port"] = np.nan, -np.inf, "a\0é"
    rows.loc[::5, "port"] = None
    decided = in_rounds(detector, [rows[:500], rows[500:1000]], truth, 50)
    assert (decided["alarm"] & ~decided["notify"]).sum() > 30
    detector.save(tmp_path / "detector")
    pd.testing.assert_frame_equal(
        Detector.load(tmp_path / "detector").detect(rows[1000:]), detector.detect(rows[1000:])
    )


def test_it_fits_on_categories_alone_where_the_scores_are_of_an_earlier_model():
    examples, sample = pd.DataFrame({"score": 1.0, "port": ["web", "mail"] * 20}), Sample()
    cases = [Case(step, "all", False, step % 2, step) for step in examples.index]
    sample.add(sample.census(cases, [], 0, 0.1))
    triage = Triage.load(fit_triage(sample, lambda steps: examples.loc[steps], 0.1, 41, 0)[0].dump())
    new = pd.DataFrame({"score": 500.0, "port": ["web", "mail", "telnet"]})
    assert (triage.scores(new) >= triage.cut).tolist() == [False, True, True]


def test_verdicts_that_are_taken_back_undo_what_they_taught():
    (rows, truth), detector = traffic(1000, 1, 0.15, 6), new_detector()
    detector.detect(rows)
    steps = detector.review(40)["step"]
    assert detector.label(steps, truth[steps - 1])["over_target"]
    assert not detector.label(steps, None)["over_target"]
    assert (later := detector.detect(rows))["notify"].equals(later["alarm"])


@pytest.mark.parametrize(
    ("steps", "flags", "cause"),
    [([1, 2], [True], "1 values for 2 steps"), (0, True, "no step"), ("7", 1, "no step"), ([1], ["yes"], "true or")],
)
def test_wrong_verdicts_name_their_cause(taught, steps, flags, cause):
    with pytest.raises(InputError, match=cause):
        taught.label(steps, flags)


@pytest.mark.slow
def test_a_lower_alpha_tells_people_of_fewer_false_incidents_of_series():
    rows, told = spiky_fleet(days=17), {}
    for alpha in (0.05, 0.1, 0.25):
        stream = rows[rows.index >= at(7)].reset_index()
        truth = stream.pop("fault")
        detector = fitted(rows[rows.index < at(7)].drop(columns="fault"), alpha=alpha)
        decided = in_rounds(detector, [own for _, own in stream.groupby(stream["time"].dt.day)], truth, 40)
        late = decided[stream["time"] >= at(10)]
        told[alpha] = truth[late[late["notify"]].drop_duplicates("incident").index]
        assert (~told[alpha]).mean() <= alpha + 0.03
    assert len(told[0.05]) < len(told[0.1]) < len(told[0.25]) < late["incident"].nunique()


@pytest.mark.parametrize(("rule", "is_held"), [({"max": 60}, False), ({"max": 600}, True)])
def test_a_value_past_a_hard_limit_is_told_however_often_it_was_found_false(rule, is_held):
    rows = spiky_fleet(days=9, real=0).drop(columns="fault")
    detector = fitted(rows[rows.index < at(7)], metrics={"cpu": rule})
    detector.detect(rows[during(rows, at(7), "1D")])
    assert detector.label(detector.review(100)["step"], False)["over_target"]
    detector.detect(rows[rows.index >= at(8)])
    told = detector.incidents()["notify"][-30:]
    assert told.mean() < 0.2 if is_held else told.all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_on_real_data_verdicts_bring_the_false_share_back(real_data):
    tables = pd.DataFrame(on_table(path, 0, True) for path in sorted(real_data.glob("adbench/*.npz")))
    assert tables["alarm false share"].mean() > 0.25
    assert tables["notify false share"].mean() <= 0.1 and tables["notify recall"].mean() >= 0.6
    fleet = on_family(real_data, "AIOps", 0.1)
    assert fleet["notify false share"] <= 0.15 < fleet["alarm false share"] and fleet["notify recall"] >= 0.55
