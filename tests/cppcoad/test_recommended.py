"""The recommended preset, through `Detector.recommended`."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from cppcoad import Detector, oran
from cppcoad.rows.ranges import OUT_OF_RANGE
from cppcoad.rows.roles import Role, assign_roles


@pytest.fixture(scope="module")
def history():
    return oran.generate(12_000)


@pytest.fixture(scope="module")
def after_a_quiet_stream(history):
    """For each preset, a detector that has decided 100,000 quiet rows, and how many of them alarmed."""
    quiet = oran.generate(100_000, seed=1, anomaly_rate=0)
    detectors = {"recommended": Detector.recommended(context=oran.CONTEXT), "paper": Detector(context=oran.CONTEXT)}
    return {
        name: (detector, detector.fit(history, oran.LABEL).detect(quiet)["alarm"].sum())
        for name, detector in detectors.items()
    }


@pytest.mark.parametrize(("preset", "is_quiet"), [("recommended", True), ("paper", False)])
def test_at_most_one_quiet_row_in_5000_alarms(after_a_quiet_stream, preset, is_quiet):
    assert (after_a_quiet_stream[preset][1] <= 100_000 / 5000) == is_quiet


def test_small_pools_keep_a_quiet_stream_quiet_too():
    quiet = oran.generate(25_000, seed=100, anomaly_rate=0)
    for seed in range(4):
        detector = Detector.recommended(context=oran.CONTEXT, random_state=seed)
        assert detector.fit(oran.generate(2000, seed), oran.LABEL).detect(quiet)["alarm"].sum() <= 25_000 / 5000


@pytest.mark.parametrize(("preset", "sees_them"), [("recommended", True), ("paper", False)])
def test_a_lone_row_alarms_when_any_feature_moves_20_deviations(after_a_quiet_stream, history, preset, sees_them):
    detector, spread = after_a_quiet_stream[preset][0], history[history[oran.LABEL] == 0][oran.FEATURES].std()
    moves = [(name, sign) for name in oran.FEATURES for sign in (-1, 1)] * 3
    rows = oran.generate(len(moves), seed=2, anomaly_rate=0)
    for row, (name, sign) in enumerate(moves):
        rows.loc[row, name] += sign * 20 * spread[name]
    quiet_state, alarms = detector._stream.state, []
    for row in range(len(rows)):
        alarms.append(detector.detect(rows.iloc[[row]])["alarm"].item())
        detector._stream.state = quiet_state
    assert (np.mean(alarms) >= 0.98) == sees_them
    if sees_them:
        assert [reasons[0]["feature"] for reasons in detector.explain(rows)] == [name for name, _ in moves]


@pytest.mark.parametrize(("build", "is_mostly_true"), [(Detector.recommended, True), (Detector, False)])
def test_rare_anomalies_are_caught_with_few_false_alarms(build, is_mostly_true):
    """The tolerance of 0.04 is for the luck of one pool."""
    stream = oran.generate(30_000, seed=4, anomaly_rate=0.01)
    detector = build(context=oran.CONTEXT).fit(oran.generate(12_000, seed=3, anomaly_rate=0.01), oran.LABEL)
    decided, truth = detector.detect(stream), stream[oran.LABEL] == 1
    assert decided["alarm"][truth].mean() > 0.7
    assert ((~truth[decided["alarm"]]).mean() <= 0.1 + 0.04) == is_mostly_true


@pytest.mark.parametrize(
    ("labelled", "score"), [(True, None), (False, None), (True, LogisticRegression())], ids=["labels", "none", "own"]
)
def test_a_change_in_a_constant_column_alarms_and_is_named(traffic, labelled, score):
    constants = {"spare": 0.0, "standby": True, "site": "north", "nominal_volts": 0.1}
    table, is_anomaly = traffic(1500, rate=0.1 * labelled)
    detector = Detector.recommended(context="protocol", score=score).fit(table.assign(**constants), is_anomaly)
    detector.detect(traffic(2000, seed=1, rate=0)[0].assign(**constants))
    row = traffic(1, seed=2, rate=0)[0].assign(**constants)
    for name, value in {"spare": 1e-3, "standby": False, "site": "south"}.items():
        assert deepcopy(detector).detect(row.assign(**{name: value}))["alarm"].item(), name
        assert [reason["feature"] for reason in detector.explain(row.assign(**{name: value}))[0]] == [name]
    assert not detector.detect(row.astype({"nominal_volts": "float32"}).assign(spare=np.nan))["alarm"].item()


def test_a_row_far_out_on_the_short_side_of_a_heavy_tail_alarms(traffic):
    table, is_anomaly = traffic(4000)
    table["bytes"] = np.random.default_rng(0).lognormal(0, 2, 4000)
    detector = Detector.recommended().fit(table, is_anomaly)
    row = table[~is_anomaly].head(1).assign(bytes=-20 * table["bytes"].std())
    assert detector.detect(row)["alarm"].item()


def test_each_context_has_a_range_of_its_own(traffic):
    table = traffic(3000, rate=0)[0].assign(window=lambda rows: np.where(rows["protocol"] == "TCP", rows["delay"], 0))
    detector = Detector.recommended(context="protocol").fit(table)
    rows = table.head(2).assign(protocol=["TCP", "UDP"], window=10.0, delay=10.0)
    assert (detector.detect(rows)["score"] >= OUT_OF_RANGE).tolist() == [False, True]


def test_a_value_that_only_calibration_rows_had_ranks_high_but_does_not_alarm_alone(traffic):
    """Calibration rows may not move a score, or the p-values would be invalid."""
    table = traffic(3000, rate=0)[0].assign(id=range(3000), rare=0)
    plain = Detector.recommended(id="id").fit(table)
    table.loc[
        np.argmax(assign_roles(np.zeros(3000, int), table["id"], 0, "recommended") == Role.CALIBRATION), "rare"
    ] = 1
    row = table.head(1).assign(rare=1)
    unheard_of, precedented = plain.detect(row), Detector.recommended(id="id").fit(table).detect(row)
    assert unheard_of["score"].item() == precedented["score"].item() >= OUT_OF_RANGE
    assert precedented["threshold"].item() < unheard_of["threshold"].item() == 0.005


def test_in_sparse_data_a_new_column_in_use_is_ordinary():
    words = np.random.default_rng(0).random((3000, 1500)) < np.geomspace(0.2, 1e-4, 1500)
    decided = Detector.recommended().fit(words[:2000].astype(float)).detect(words[2000:].astype(float))
    assert decided["score"].max() < OUT_OF_RANGE
    assert decided["alarm"].sum() <= 2


def test_a_context_with_no_anomalies_of_its_own_learns_from_the_others_and_keeps_its_own_normal():
    def table(seed):
        rng = np.random.default_rng(seed)
        site = rng.choice(["busy", "idle", "new"], 6000, p=[0.48, 0.48, 0.04])
        fault, overload = rng.random((2, 6000)) < 0.04
        overload &= site == "idle"
        columns = {"errors": rng.normal(size=6000) + 5 * fault, "load": rng.normal(size=6000) + 5 * (site == "busy")}
        return (
            pd.DataFrame({"site": site, **columns}).assign(load=lambda rows: rows["load"] + 5 * overload),
            fault,
            overload,
        )

    rows, fault, overload = table(0)
    known = ~(fault & (rows["site"] == "new"))
    detector = Detector.recommended(context="site").fit(rows[known], (fault | overload)[known])
    rows, fault, overload = table(1)
    alarm = detector.detect(rows)["alarm"]
    assert alarm[fault & (rows["site"] == "new")].mean() >= 0.8
    assert alarm[overload].mean() >= 0.8
    assert alarm[~fault & (rows["site"] == "busy")].mean() < 0.02


@pytest.mark.parametrize("labelled", [True, False])
def test_batches_and_a_restart_change_no_decision(traffic, tmp_path, labelled):
    table, is_anomaly = traffic(2000, rate=0.1 * labelled)
    stream = traffic(1500, seed=1)[0]
    stream.loc[[5, 900], "delay"] = 500
    detector = Detector.recommended(context="protocol").fit(table, is_anomaly)
    whole, pieces = deepcopy(detector).detect(stream), []
    for start, end in [(0, 1), (1, 6), (6, 499), (499, 1200), (1200, 1500)]:
        pieces.append(detector.detect(stream[start:end]))
        detector.save(tmp_path / "stream")
        detector = Detector.load(tmp_path / "stream")
    pd.testing.assert_frame_equal(pd.concat(pieces), whole, check_exact=True)
    assert whole["alarm"].equals(whole["z"] <= whole["threshold"])
    assert whole["alarm"][[5, 900]].all()
    assert set(whole["guarantee"]) == {"empirical"}


def test_the_pool_has_every_calibration_row_and_a_source_is_not_drained_to_fill_it(traffic, source):
    big = Detector.recommended(score="k-means").fit(traffic(12_000, rate=0)[0])
    assert big.detect(traffic(200, seed=1)[0])["rows_used"].max() == pytest.approx(5000, rel=0.05)
    supplied = Detector.recommended(source=source).fit(traffic(600, rate=0)[0])
    assert supplied.detect(traffic(200, seed=1)[0])["rows_used"].max() == 2000


@pytest.mark.parametrize(
    ("keywords", "method", "rule"),
    [
        ({"alpha": 0.05}, "c-pp-screen", "bh"),
        ({"rule": "lord"}, "c-pp-screen", "lord"),
        ({"method": "coad"}, "coad", "bh"),
        ({"method": "stat-ad"}, "stat-ad", "lord"),
    ],
)
def test_a_keyword_overrides_its_own_choice_only(keywords, method, rule):
    detector = Detector.recommended(**keywords)
    assert (detector._policy.method, detector._policy.rule, detector._config.range_guard) == (method, rule, True)
