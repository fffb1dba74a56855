import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cppcoad.errors import InputError
from data_checks.reading import ReadOptions, profile_file, read_table


@pytest.fixture
def frame():
    random, rows = np.random.default_rng(0), 200
    return pd.DataFrame(
        {
            "load": random.normal(size=rows),
            "bytes": random.integers(10**9, size=rows),
            "shells": random.integers(2, size=rows),
            "up": random.random(rows) < 0.5,
            "proto": random.choice(["tcp", "udp"], rows),
            "row": range(rows),
            "ticket": [f"T-{at}" for at in range(rows)],
            "seen": pd.date_range("2026-01-01", periods=rows, freq="D"),
            "start_time": 1_769_869_800 + random.integers(10**5, size=rows),
            "note": [f"the engineer came {at} minutes late" for at in range(rows)],
            "version": 3,
            "spare": None,
            "class": random.choice(["ok", "bad"], rows, p=[0.8, 0.2]),
        }
    )


@pytest.mark.parametrize("form", ["csv", "parquet", "jsonl", "xlsx"])
def test_kinds_and_reasons(frame, tmp_path, form):
    path = tmp_path / f"rows.{form}"
    if form == "jsonl":
        frame.to_json(path, orient="records", lines=True, date_format="iso")
    else:
        getattr(frame, "to_excel" if form == "xlsx" else f"to_{form}")(path, index=False)
    profile = profile_file(path, label="CLASS", normal=["OK"])
    numbers = dict.fromkeys(["load", "bytes", "shells"], "number")
    assert profile.layout.features == numbers | {"up": "boolean", "proto": "category"}
    assert profile.left_out == {
        "row": "an id",
        "ticket": "an id",
        "seen": "a timestamp",
        "start_time": "a timestamp",
        "note": "free text",
        "version": "constant",
        "spare": "empty",
    }
    assert (profile.layout.label, profile.rows) == ("class", 200)
    assert (profile.warnings, profile.options) == ([], ReadOptions())


def test_only_a_binned_context_stays_a_feature(frame, write):
    path = write(frame.to_csv())
    assert "proto" not in profile_file(path, context="proto").layout.features
    binned = profile_file(path, context="load", context_is_number=True, ignore=["Bytes"])
    assert "load" in binned.layout.features and "bytes" not in binned.layout.features
    assert binned.left_out["column_1"] == "unnamed"


def test_one_stray_word_makes_no_categories(write):
    with pytest.raises(InputError, match=r"row 3 .*'oops' is not a number"):
        profile_file(write("x,y\n1,1\n2,5\noops,3\n2,4\n"))


def test_features_that_give_the_label_away(frame, write):
    bad = frame["class"] == "bad"
    frame = frame.assign(cost=frame["load"] + 100 * bad, tool=np.where(bad, "nmap", "none"))
    warnings = profile_file(write(frame.to_csv()), label="class", normal=["ok"]).warnings
    assert [warning.split(" gives the label away")[0] for warning in warnings] == ["'cost'", "'tool'"]


def test_normal_must_be_a_class(frame, write):
    with pytest.raises(InputError, match=r"no row is 'fine'\. The classes are 'ok', 'bad'"):
        profile_file(write(frame.to_csv()), label="class", normal=["fine"])


def test_too_many_contexts(write):
    with pytest.raises(InputError, match=r"1,000 contexts.*--bins"):
        profile_file(write("x,y\n" + "".join(f"{at},{at % 7}\n" for at in range(1001))), context="x")


def test_the_date_order_is_pinned_but_not_the_locale(write):
    profile = profile_file(write("t;x\n13/01/2026;0,5\n14/01/2026;1,5\n", encoding="utf-16"), time="t")
    assert profile.options == ReadOptions(day_first=True)
    later = read_table(write("t,x\n01/02/2026,2.5\n"), profile.layout, profile.options)
    assert (later.times[0].month, later.frame["x"][0]) == (2, 2.5)
    american = read_table(write("t,x\n01/02/2026,1\n01/31/2026,1\n"), profile.layout, profile.options)
    assert american.times.dt.day.tolist() == [2, 31]


def test_without_a_header_columns_go_by_number(write):
    profile = profile_file(write("0.5,,,0\n1.5,tcp,4,1\n2.5,udp,5,0\n3.5,udp,7,0\n"), label="4")
    assert (profile.layout.label, profile.rows, profile.options.header) == ("column_4", 4, False)
    assert "data.header" in profile.warnings[0]


@pytest.fixture
def data():
    if "CPPCOAD_DATA" not in os.environ:
        pytest.skip("CPPCOAD_DATA does not name the folder of real data sets")
    return Path(os.environ["CPPCOAD_DATA"])


def test_thyroid(data):
    path = data / "thyroid" / "thyroidDF.csv"
    profile = profile_file(path, label="target", normal=["-"], context="age", context_is_number=True, id="patient_id")
    table = read_table(path, profile.layout, profile.options)
    assert table.frame.shape == (9172, 29) and list(profile.left_out.values()) == ["unnamed"] * 5
    assert (table.ids[0], (table.labels == 0).sum()) == ("840801013", 6771)


def test_nsl_kdd(data):
    path = data / "nsl-kdd" / "KDDTrain+_20Percent.txt"
    profile = profile_file(path, label="42", normal=["normal"], context="2", ignore=["43"])
    table = read_table(path, profile.layout, profile.options)
    assert (len(table), (table.labels == 0).sum()) == (25192, 13449)
    assert set(table.frame["column_2"]) == {"tcp", "udp", "icmp"}
