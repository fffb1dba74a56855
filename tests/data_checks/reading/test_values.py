import logging
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan

from cppcoad.errors import InputError
from data_checks.reading import Layout, ReadOptions, table_from_frame

NUMBER = {"x": "number"}


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234", "1.234,5", "0,125"], [1234, 1234.5, 0.125]),
        (["1 234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["+1", "−2", "(3)", "4-", "$5.50", "1E3", "１２"], [1, -2, -3, -4, 5.5, 1000, 12]),
        (["?", "NA", "null", "#N/A", "#DIV/0!", "", " ", "-", "1"], [nan] * 8 + [1]),
        (["inf", "-Infinity", "1e999", "1e308", "9" * 400], [inf, -inf, inf, 1e308, inf]),
    ],
)
def test_numbers(read_column, cells, numbers):
    np.testing.assert_array_equal(read_column(cells, NUMBER).frame["x"], numbers)


@pytest.mark.parametrize("cell", ["oops", "12%", "1,2,3", "0xyz", "1_000", "10²", "1 2"])
def test_a_stray_word_is_named(read_column, cell):
    with pytest.raises(InputError, match=r"rows.tsv, row 2 \(line 3\), column 'x': .* is not a number"):
        read_column(["1.5", cell], NUMBER)


@pytest.mark.parametrize("cells", [["1,234", "5"], ["0.5", "0,5"]])
def test_an_unclear_decimal_mark_names_the_setting(read_column, cells):
    with pytest.raises(InputError, match=r"data\.decimal"):
        read_column(cells, NUMBER)


@pytest.mark.parametrize(("decimal", "number"), [(",", 1.234), (".", 1234)])
def test_the_setting_settles_the_decimal_mark(read_column, decimal, number):
    assert read_column(["1,234"], NUMBER, ReadOptions(decimal=decimal)).frame["x"][0] == number


def test_typed_numbers_beside_written_ones():
    frame = pd.DataFrame({"x": [1.234, "0,5", Decimal("0.1"), 10**400, None]})
    np.testing.assert_array_equal(table_from_frame(frame, Layout(NUMBER)).frame["x"], [1.234, 0.5, 0.1, inf, nan])


def test_flags(read_column):
    flags = read_column(["t", "No", "TRUE", "0", "1.0", "?"], {"x": "boolean"}).frame["x"]
    np.testing.assert_array_equal(flags, [1, 0, 1, 0, 1, nan])
    with pytest.raises(InputError, match="'2' is not 0/1"):
        read_column(["1", "2"], {"x": "boolean"})


@pytest.mark.parametrize("features", [{}, {"x": "category"}])
def test_contexts(read_column, features):
    contexts = read_column(["NA", "1", "1.0", " Upper  Ward", "none", "?", ""], features, context="x")
    assert contexts.frame["x"].fillna("gap").tolist() == ["NA", "1", "1", "Upper Ward", "none", "gap", "gap"]


def test_na_is_a_missing_category(read_column):
    assert read_column(["NA", "none"], {"x": "category"}).frame["x"].isna().tolist() == [True, False]


def test_ids(read_column):
    ids = ["007", "9" * 25, "1e5", "NA", "a-1"]
    assert read_column([*ids, " 12.0 "], id="x").ids.tolist() == [*ids, "12"]
    typed = pd.DataFrame({"x": [2**63 - 1], "y": [1e12]})
    assert table_from_frame(typed, Layout({}, id="x")).ids[0] == str(2**63 - 1)
    assert table_from_frame(typed, Layout({}, id="y")).ids[0] == "1000000000000"


@pytest.mark.parametrize(("cell", "cause"), [("", "blank"), (" ", "blank"), ("1.23457E+17", "lost digits")])
def test_bad_ids(read_column, cell, cause):
    with pytest.raises(InputError, match=f"row 2 .*{cause}"):
        read_column(["a", cell], id="x")


@pytest.mark.parametrize(
    ("cells", "normal", "labels"),
    [
        (["0", "1.0", "", "?"], (), [0, 1, nan, nan]),
        (["False", "TRUE", " no", "Yes"], (), [0, 1, 0, 1]),
        (["N", "y"], (), [0, 1]),
        (["Benign ", "benign.", "scan", "NA"], ("benign",), [0, 0, 1, nan]),
        (["-", "F", ""], ("-",), [0, 1, nan]),
        (["F"], ("-",), [1]),
        (["NA", "none", "dos"], ("na", "None"), [0, 0, 1]),
        (["0", "1", "2"], ("0",), [0, 1, 1]),
        (["1", "-1", "0"], ("1",), [0, 1, 1]),
        (["no", "yes"], ("benign",), [0, 1]),
        (["false", "true"], ("0",), [0, 1]),
        (["0", "benign"], ("benign",), [1, 0]),
    ],
)
def test_labels(read_column, cells, normal, labels):
    np.testing.assert_array_equal(read_column(cells, label="x", normal=normal).labels, labels)


def test_class_names_need_normal(read_column):
    with pytest.raises(InputError, match=r"classes are 'ok', 'bad'.*data\.normal.*--normal"):
        read_column(["bad", "ok", "ok"], label="x")


@pytest.mark.parametrize(
    "cell",
    [
        "2026-01-31 14:30",
        "2026-01-31T14:30:00Z",
        "2026-01-31T15:30:00+01:00",
        "2026-01-31 14:30:00.000000001",
        "2026-01-31 14:30:00 UTC",
        "2026/1/31 14:30",
        "31/01/2026 14:30",
        "31.01.26 14:30:00",
        "1/31/2026 2:30 PM",
        "31 Jan 2026 14:30",
        "31-Jan-26 14:30",
        "January 31, 2026 2:30 pm",
        "Sat, 31 Jan 2026 15:30:00 GMT+1",
        "20260131T143000",
        "20260131143000",
        "1769869800",
        "1769869800000",
    ],
)
def test_date_spellings(read_column, cell):
    times = read_column([cell, ""], time="x").times
    assert times[0] == pd.Timestamp("2026-01-31 14:30", tz="UTC") and times[1] is pd.NaT


def test_a_time_without_a_zone_is_utc_beside_one_with(read_column):
    assert read_column(["2026-01-31T15:30+01:00", "2026-01-31 14:30"], time="x").times.nunique() == 1


@pytest.mark.parametrize("cell", ["now", "14:30", "Jan 31", "2026-02-30", "2026-01-31 14:30 XYZ"])
def test_unreadable_dates(read_column, cell):
    with pytest.raises(InputError, match=r"row 2 .* is not a date"):
        read_column(["2026-01-31", cell], time="x")


def test_day_and_month_order(read_column):
    for cells in (["01/02/2026"], ["13/02/2026", "02/13/2026"]):
        with pytest.raises(InputError, match=r"data\.day_first"):
            read_column(cells, time="x")
    assert read_column(["01/02/2026"], options=ReadOptions(day_first=True), time="x").times[0].month == 2
    assert read_column(["01/02/2026"], options=ReadOptions(day_first=False), time="x").times[0].month == 1


def test_a_counter_keeps_its_order(read_column):
    assert read_column([0, 1, 2, 10**10, 10**12], time="x").times.diff()[1:].min() > pd.Timedelta(0)


@pytest.mark.parametrize(("cells", "warned"), [(["46032", "46033.5"], True), (["1", "46033"], False)])
def test_a_spreadsheets_day_numbers_are_not_taken_for_a_counter_in_silence(
    read_column, cells, warned, caplog, monkeypatch
):
    monkeypatch.setattr(logging.getLogger("cppcoad"), "propagate", True)
    assert read_column(cells, time="x").times.is_monotonic_increasing
    assert ("spreadsheet's dates" in caplog.text) == warned
