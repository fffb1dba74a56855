"""Entities that fall silent, pause, come and go."""

import numpy as np
import pandas as pd
import pytest

from tests.series_samples import at, during, fitted, incidents, metrics

HOSTS = ["a", "b", "c"]


def without(rows, host, chosen):
    return rows[~((rows["host"] == host) & chosen)]


def silences(rows, days=14):
    found = incidents(rows, days)
    found = found[found["kind"] == "silence"]
    return list(zip(found["entity"], found["start"], found["outcome"], strict=True))


def pods(start, length, count, every="5min"):
    rows = metrics(pd.Timedelta(length) / pd.Timedelta("1D"), every, hosts=[f"pod-{start}-{n}" for n in range(count)])
    return rows.set_axis(rows.index + (start - at(0)))


def test_an_entity_that_stops_is_reported_after_a_few_of_its_own_intervals():
    rows = metrics(16, hosts=[*HOSTS, "hourly"])
    rows = without(rows, "hourly", (rows.index.minute != 0) | (rows.index >= at(15)))
    rows = without(rows, "a", rows.index >= at(15))
    assert silences(rows[rows.index <= at(15, "00:15")]) == []
    assert silences(rows[rows.index <= at(15, "00:20")]) == [("a", at(15), None)]
    assert silences(rows[rows.index <= at(15, "02:55")]) == [("a", at(15), None)]
    assert silences(rows) == [("a", at(15), None), ("hourly", at(15), None)]


def test_a_silence_ends_with_the_next_row_or_with_the_entitys_expiry():
    rows = metrics(31, "15min", hosts=HOSTS)
    rows = without(rows, "a", during(rows, at(15), "1D"))
    rows = without(rows, "b", rows.index >= at(16))
    detector = fitted(rows[rows.index < at(14)])
    for day in range(14, 31):
        detector.detect(rows[during(rows, at(day), "1D")])
    found = detector.incidents()
    assert found[["entity", "outcome", "alarms", "notify"]].values.tolist() == [
        ["a", "recovered", 0, True],
        ["b", "retired", 0, True],
    ]
    assert found["end"][0] == at(16) and detector.summary()["entities"][0] == 2


def test_rows_without_any_value_are_silence():
    rows = metrics(16, hosts=HOSTS)
    rows.loc[(rows.index >= at(15)) & (rows["host"] == "a"), "cpu"] = np.nan
    assert silences(rows) == [("a", at(15), None)]


def test_an_entity_of_the_history_that_never_comes_is_silent_only_if_its_fleet_comes():
    rows = metrics(15, hosts=HOSTS)
    assert silences(without(rows, "a", rows.index >= at(14))) == [("a", at(14), None)]
    assert silences(rows[(rows.index < at(14)) | (rows["host"] == "a")]) == []


@pytest.mark.parametrize("weekends_too", [False, True])
def test_one_that_always_pauses_is_silent_only_at_other_times(weekends_too):
    rows, rng = metrics(29, hosts=HOSTS), np.random.default_rng(0)
    day, hour = (rows.index - at(0)).days, rows.index.hour + rows.index.minute / 60
    opens, closes = (rng.uniform(-0.3, 0.3, 29)[day] + usual for usual in (7, 19))
    rows = without(rows, "a", (hour < opens) | (hour > closes) | (weekends_too & (day % 7 >= 5)))
    assert silences(rows) == []
    assert silences(without(rows, "a", during(rows, at(22, "12:00"), "3h"))) == [("a", at(22, "12:00"), "recovered")]
    ((_, start, outcome),) = silences(without(rows, "a", rows.index > at(22, "22:00")))
    assert at(23, "07:00") < start < at(23, "08:00") and outcome is None


def test_nobody_is_silent_when_all_stop():
    rows = metrics(50, hosts=HOSTS)
    assert silences(rows[~during(rows, at(14), "30D") & ~during(rows, at(46), "5h")]) == []


def test_uneven_senders_raise_next_to_nothing_and_are_still_missed_when_they_stop():
    rng, hosts = np.random.default_rng(0), [f"h{n}" for n in range(20)]
    rows = metrics(28, "1min", hosts=hosts)
    rows = rows[(rng.random(len(rows)) < 0.2) | (rows["host"] == "h0")]
    # A fixed four times the mean gap would be passed some 900 times.
    assert len(silences(rows)) <= 5
    assert ("h1", None) in [
        (name, end) for name, _, end in silences(without(rows, "h1", rows.index >= at(27, "20:00")))
    ]


def test_files_that_hold_one_entity_after_another_raise_nothing():
    rows = metrics(20, hosts=HOSTS)
    assert (
        silences(pd.concat([rows[rows.index < at(14)], rows[rows.index >= at(14)].sort_values("host", kind="stable")]))
        == []
    )
    detector = fitted(rows[rows.index < at(14)])
    for day in range(14, 20):
        for host in HOSTS:
            detector.detect(rows[during(rows, at(day), "1D") & (rows["host"] == host)])
    assert detector.incidents().empty


def test_a_row_from_next_month_neither_silences_nor_blinds():
    rows = metrics(16, hosts=HOSTS)
    detector, first = fitted(rows[rows.index < at(14)]), rows[during(rows, at(14), "1D")]
    detector.detect(pd.concat([first, first[-1:].set_axis(pd.Index([at(45)], name="time"))]))
    detector.detect(without(rows, "a", rows.index >= at(15, "12:00")).loc[at(15) :])
    assert detector.incidents()[["entity", "start"]].values.tolist() == [["a", at(15, "12:00")]]


@pytest.mark.parametrize(("life", "every"), [("1h", "1h"), ("2D", "2D"), ("3D", "6h")])
def test_the_ends_of_short_lived_entities_are_no_incidents_but_a_hosts_is(life, every):
    born = pd.date_range(at(0), at(20), freq=every)
    rows = pd.concat([metrics(20, hosts=HOSTS), *(pods(start, life, 4) for start in born)]).sort_index(kind="stable")
    rows = without(rows, "a", rows.index >= at(18))
    assert silences(rows[rows.index < at(20)]) == [("a", at(18), None)]


def test_an_outage_of_many_hosts_that_joined_later_is_no_turnover():
    later = [f"h{n}" for n in range(12)]
    rows = metrics(16, hosts=HOSTS + later)
    rows = rows[~(rows["host"].isin(later) & ((rows.index < at(8)) | (rows.index >= at(15))))]
    assert sorted(name for name, *_ in silences(rows)) == sorted(later)


def test_a_pods_incident_closes_with_its_end():
    rows = pd.concat([metrics(15, hosts=HOSTS), pods(at(14), "1h", 6)]).sort_index(kind="stable")
    rows.loc[rows["host"].str.endswith("-0"), "cpu"] += 100
    assert incidents(rows, 14)[["kind", "outcome"]].values.tolist() == [["anomaly", "retired"]]


def test_at_the_limit_known_entities_are_judged_and_the_longest_unheard_make_room(caplog):
    rows = metrics(15, hosts=HOSTS)
    rows.loc[during(rows, at(14, "00:10"), "10min") & (rows["host"] == "b"), "cpu"] += 50
    detector = fitted(rows[rows.index < at(14)], max_entities=10)
    for start in pd.date_range(at(14), periods=4, freq="5min"):
        decided = detector.detect(pd.concat([pods(start, "5min", 9), rows.loc[[start]]]))
        assert (decided["guarantee"] == "none").tolist() == [False] * 7 + [True] * 2 + [False] * 3
        assert detector.summary()["entities"][0] == 10
    assert detector.incidents()["entity"].tolist() == ["b"] and "2 rows of new entities were not judged" in caplog.text
