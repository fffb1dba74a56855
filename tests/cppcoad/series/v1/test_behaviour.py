"""What algorithm 1 does. Streams that were set up with it still run it."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.series_noise import NOISES
from cppcoad import Detector
from tasks.ledger.wording.phrases import describe_reason
from tests.samples import series_rows

DAY = 96


def run(rows, history, **options):
    detector = Detector.recommended(time="time", entity="host", **{"series": True, "algorithm": 1} | options).fit(
        rows[:history]
    )
    return detector.detect(rows[history:]), detector.incidents()


def test_a_value_that_is_ordinary_by_day_alarms_at_night_and_says_so():
    rows = series_rows(7 * DAY)
    rows.loc[6 * DAY, "cpu"] = 55
    decisions, incidents = run(rows, 5 * DAY)
    assert decisions.index[decisions["alarm"]].tolist() == [6 * DAY]
    (incident,) = incidents.to_dict("records")
    assert incident["start"] == incident["end"] == incident["peak"] == pd.Timestamp("2026-01-11", tz="UTC")
    assert not incident["open"] and set(decisions["guarantee"]) == {"empirical"}
    (reason,) = incident["reasons"]
    assert reason["usual"] == pytest.approx([37.5, 42.5], abs=1.5)
    assert re.fullmatch(r"cpu is 55, usually [\d.]+ to [\d.]+ at this hour", describe_reason(reason))


def test_weekends_are_learnt_and_a_weekend_load_on_a_wednesday_alarms():
    rows = series_rows(42 * DAY, features=["cpu"])
    rows.loc[rows["time"].dt.day_of_week >= 5, "cpu"] -= 15
    rows.loc[37 * DAY + 40 : 37 * DAY + 50, "cpu"] -= 15
    _, incidents = run(rows, 28 * DAY)
    assert incidents["start"].tolist() == [pd.Timestamp("2026-02-11 10:00", tz="UTC")]
    assert incidents["reasons"][0][0]["pattern"] == "week"


@pytest.mark.parametrize(("swing", "shift"), [(0, 10), (0, -40), (20, 10), (20, 60)])
def test_a_lasting_shift_is_one_incident_and_then_the_new_normal(swing, shift):
    """Over 20 series. The tolerance is half a further incident each in 20 days, beyond those of unshifted ones."""
    hosts = [f"h{number}" for number in range(20)]
    quiet = series_rows(50 * DAY, hosts, features=["cpu"], swing=swing)
    step, shifted = quiet.index // 20, quiet.copy()
    starts = 30 * DAY + 5 * (quiet.index % 20)
    shifted.loc[step >= starts, "cpu"] += shift
    decisions, incidents = run(shifted, 30 * DAY * 20)
    assert decisions.loc[(step == starts)[step >= 30 * DAY], "alarm"].all()
    assert len(incidents) - len(run(quiet, 30 * DAY * 20)[1]) <= 20 * 1.5
    settled = decisions.index[(step > starts + 100)[step >= 30 * DAY]]
    assert decisions.loc[settled, "alarm"].mean() < 0.002
    # The control: a pool that does not roll never settles.
    assert run(shifted, 30 * DAY * 20, series=False)[0].loc[settled, "alarm"].mean() > 0.1


def test_after_a_shift_the_pattern_catches_up_and_sees_small_anomalies_again():
    rows = series_rows(45 * DAY, features=["cpu"])
    rows.loc[30 * DAY :, "cpu"] += 15
    rows.loc[42 * DAY + 48 : 42 * DAY + 51, "cpu"] -= 12
    assert run(rows, 28 * DAY)[0].loc[42 * DAY + 48 : 42 * DAY + 51, "alarm"].any()


@pytest.mark.parametrize("every", ["1min", "5min", "1h"])
def test_a_step_in_a_series_without_noise_leaves_no_echo_in_the_pattern(every):
    rows = series_rows(12_000, features=["cpu"], every=every).assign(cpu=[45.0] * 3000 + [46.0] * 9000)
    assert len(run(rows, 600)[1]) == 1


@pytest.mark.parametrize("glitch", [80, 1e12, np.inf])
def test_one_wild_value_hides_no_later_anomaly(glitch):
    rows = series_rows(30 * DAY, features=["cpu"], swing=0)
    rows.loc[[15 * DAY, 28 * DAY], "cpu"] = glitch, 62
    assert run(rows, 10 * DAY)[0].loc[[15 * DAY, 28 * DAY], "alarm"].all()


@pytest.mark.parametrize("days_apart", [1, 14])
def test_outages_do_not_become_normal_and_their_alarms_end_with_them(days_apart):
    rows = series_rows((25 + 8 * days_apart) * DAY, features=["success"], swing=0)
    outages = ((25 + days_apart * np.arange(8))[:, None] * DAY + np.arange(4)).ravel()
    rows.loc[outages, "success"] = -150
    alarms = run(rows, 20 * DAY)[0]["alarm"]
    assert alarms[outages].all() and not alarms[(outages[3::4, None] + np.arange(1, 25)).ravel()].any()


def test_labelled_anomalies_stay_out_of_the_past():
    rows = series_rows(10 * DAY, features=["cpu"], swing=0)
    rows.loc[DAY::DAY, "cpu"] = 70
    history, stream = rows[: 9 * DAY], rows[9 * DAY :]
    for labels, alarms in [(history["cpu"].to_numpy() == 70, True), (None, False)]:
        detector = Detector(time="time", entity="host", series=True).fit(history, labels)
        assert detector.detect(stream)["alarm"].iloc[0] == alarms


@pytest.mark.parametrize("noise", NOISES)
def test_forty_sensors_are_no_noisier_than_one(noise):
    """The tolerance is a factor of 1.5 and three standard errors. Without the correction it is far exceeded."""
    entities, steps, history = 6, 4000, 600
    times = pd.date_range("2026-01-05", periods=steps, freq="5min")
    values = NOISES[noise](np.random.default_rng(0), (steps, entities, 40))

    def incidents(sensors):
        numbers = values.reshape(-1, sensors)
        hosts = len(numbers) // steps
        rows = pd.DataFrame(numbers).assign(time=times.repeat(hosts), host=np.tile(np.arange(hosts), steps))
        return len(run(rows, history * hosts)[1])

    apart = incidents(1)
    allowed = 1.5 * apart / 40 + 3 * np.sqrt(apart / 40)
    assert incidents(40) <= allowed < apart


def test_a_long_table_alarms_as_the_wide_one_does():
    wide = series_rows(8 * DAY, ["a", "b"])
    wide.loc[[1300, 1400], ["cpu", "load"]] += np.array([[20, 0], [0, 20]])
    long = wide.melt(["time", "host"], var_name="metric").sort_values(["time", "host"], ignore_index=True)
    expected, found = run(wide, 1200)[1], run(long, 2400, series=None)[1]
    assert len(expected) == 2
    pd.testing.assert_frame_equal(found[["entity", "start", "end"]], expected[["entity", "start", "end"]])
    assert [reasons[0]["feature"] for reasons in found["reasons"]] == ["cpu", "load"]


def test_each_context_has_a_past_of_its_own():
    rows = series_rows(1000, features=["cpu"], swing=0)
    rows["mode"] = np.random.default_rng(0).choice(["idle", "busy"], 1000)
    rows.loc[900, "mode"] = "idle"
    rows.loc[rows["mode"] == "busy", "cpu"] += 30
    rows.loc[900, "cpu"] += 30
    assert run(rows, 800, context="mode")[0].loc[900, "alarm"]
    assert not run(rows.drop(columns="mode"), 800)[0].loc[900, "alarm"]


def test_a_new_entity_cannot_alarm_in_its_first_64_rows():
    rows = pd.concat([series_rows(300), series_rows(200, ["new"], swing=0)], ignore_index=True)
    rows.loc[[310, 480], "cpu"] = 70, 200
    decisions, _ = run(rows, 300)
    assert decisions["guarantee"].tolist() == ["none"] * 64 + ["empirical"] * 136
    assert decisions.index[decisions["alarm"]].tolist() == [480]


def test_gaps_uneven_steps_repeats_and_disorder_bring_no_flood_and_hide_nothing():
    """One stream of this length in six opens an incident by chance, so one is tolerated."""
    rows, rng = series_rows(20 * DAY), np.random.default_rng(0)
    rows.loc[19 * DAY, "cpu"] = 55
    history, stream = rows[: 14 * DAY], rows[14 * DAY :]
    variants = {
        "gap": stream[2 * DAY + 48 :],
        "uneven": stream[(rng.random(len(stream)) < 0.4) | (stream["cpu"] == 55)],
        "repeated": stream.loc[stream.index.repeat(np.where(stream.index % 10 == 1, 2, 1))],
        "reversed": stream[::-1],
        "shuffled": stream.sample(frac=1, random_state=0),
    }
    for name, variant in variants.items():
        decisions, _ = run(pd.concat([history, variant]), len(history))
        assert decisions.loc[19 * DAY, "alarm"] and decisions["incident"].nunique() <= 2, name
        late = variant["time"].diff() < pd.Timedelta(0)
        assert ((decisions["guarantee"] == "none") == late).all(), name


def test_the_pattern_follows_local_clocks_through_daylight_saving():
    local = pd.date_range("2026-03-10", "2026-04-03", freq="15min", tz="Europe/Berlin")
    cpu = 10 + 40 * ((local.hour >= 8) & (local.hour < 18)) + np.random.default_rng(0).normal(size=len(local))
    rows = pd.DataFrame({"time": local, "host": "a", "cpu": cpu})
    in_utc = rows.assign(time=local.tz_convert("UTC"))
    assert run(rows, 18 * DAY)[1].empty and run(in_utc, 18 * DAY, timezone="Europe/Berlin")[1].empty
    assert run(in_utc, 18 * DAY)[1]["start"][0] == pd.Timestamp("2026-03-29 06:00", tz="UTC")


def test_a_series_that_never_moved_alarms_on_any_change_but_rounding():
    rows = series_rows(2000, features=["cpu"]).assign(cpu=0.1, up=True)
    rows.loc[[410, 440], "cpu"], rows.loc[480, "up"] = [float(np.float32(0.1)), 0.11], False
    decisions, incidents = run(rows, 400)
    assert decisions.index[decisions["alarm"]].tolist() == [440, 480]
    assert describe_reason(incidents["reasons"][1][0]) == "up is 0, usually 1"
