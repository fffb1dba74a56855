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
        (["0x0008", "0XFF", "53"], [8, 255, 53]),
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
        "Jan 31, 2026 @ 14:30:00.000",
        "January 31st 2026, 14:30:00.000",
        "Jan 31, 2026 at 2:30\u202fPM",
        "[31/Jan/2026:15:30:00 +0100]",
        "[31-Jan-2026 15:30:00 Europe/Berlin]",
        "31-JAN-26 02.30.00.000000 PM",
        "Sat Jan 31 15:30:00 CET 2026",
        "[Sat Jan 31 14:30:00.000000 2026]",
        "Sat Jan 31 2026 09:30:00 GMT-0500 (Eastern Standard Time)",
        "2026-01-31 14:30:00,000",
        "2026-01-31 20:00:00 +0530 IST m=+0.012",
        "2026-01-31T15:30:00+01:00[Europe/Berlin]",
        "2026.01.31 14:30:00",
        "2026.01.31.14.30.00",
        "2026-01-31-14.30.00.000000",
        "2026-01-31_14-30-00",
        "2026. 01. 31. 14:30",
        "31.1.2026 14.30",
        "01/31/2026-14:30:00.000000",
        "20260131-14:30:00.000",
        "20260131_143000",
        "1769869800",
        "1769869800000",
    ],
)
def test_date_spellings(read_column, cell):
    times = read_column([cell, ""], time="x").times
    assert times[0] == pd.Timestamp("2026-01-31 14:30", tz="UTC") and times[1] is pd.NaT


def test_a_time_without_a_zone_is_utc_beside_one_with(read_column):
    assert read_column(["2026-01-31T15:30+01:00", "2026-01-31 14:30"], time="x").times.nunique() == 1


@pytest.mark.parametrize(
    "cell", ["now", "14:30", "Jan 31", "2026-02-30", "2026-01-31 14:30 XYZ", "2026.02.30.14.30", "31.1.2026 25.30"]
)
def test_unreadable_dates(read_column, cell):
    with pytest.raises(InputError, match=r"row 2 .* is not a date"):
        read_column(["2026-01-31", cell], time="x")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("Jan 31 14:30:00", "no year"), ("14:30:00.5", "time of day alone"), ("2026-01-31 14:30 IST", "zone IST")],
)
def test_a_time_that_leaves_something_open_says_what(read_column, cell, cause):
    with pytest.raises(InputError, match=cause):
        read_column([cell], time="x")


def test_midnight_noon_and_fractions_in_a_logs_spelling(read_column):
    cells = ["1-Feb-26 12.00.00.25 AM", "1-Feb-26 12.00.00.000001 PM"]
    assert list(read_column(cells, time="x").times.dt.strftime("%H:%M:%S.%f")) == ["00:00:00.250000", "12:00:00.000001"]


@pytest.mark.parametrize(
    ("unit", "cells", "numbers"),
    [
        ("°C", ["21.5 °C", "-3°C", "20", "-"], [21.5, -3, 20, nan]),
        ("°C", ["21,5 °C", "1.000 °C"], [21.5, 1000]),
        ("ms", ["12ms", "1.5 s", "250 µs", "2m", "1e3", "00:01:00"], [12, 1500, 0.25, 120_000, 1000, 60_000]),
        ("s", ["45:56", "1 day, 2:00:00", "2-00:00:01.5", "1h30m", "PT1M2S"], [2756, 93_600, 172_801.5, 5400, 62]),
        ("MiB", ["2 GiB", "512KiB"], [2048, 0.5]),
        ("kb", ["1.5mb", "500b"], [1500, 0.5]),
        ("Mbps", ["1.5 Gb/s", "500 kbps"], [1500, 0.5]),
        ("req/s", ["30 req/min", "2 req/s"], [0.5, 2]),
        ("1", ["950", "1.5K", "2M"], [950, 1500, 2e6]),
    ],
)
def test_quantities(read_column, unit, cells, numbers):
    np.testing.assert_allclose(read_column(cells, NUMBER, ReadOptions(units={"X": unit})).frame["x"], numbers)


DURATIONS = {
    "00:45:56,25": 2756.25,
    "-0:00:01,5": -1.5,
    "45:56.2": 2756.2,
    "125:30": 7530,
    "37:30:55": 135_055,
    "2.00:45:56.5000000": 175_556.5,
    "-2.00:45:56": -175_556,
    "2:00:45:56": 175_556,
    "-1 day, 23:59:58.5": -1.5,
    "1m30,5s": 90.5,
    " 1 hr 5 mins ": 3900,
    "1d2h": 93_600,
    "PT1.5H": 5400,
    "P1DT3600S": 90_000,
    "5": 5,
}


@pytest.mark.filterwarnings("error")
def test_durations_as_windows_and_spreadsheets_write_them(read_column):
    seconds = read_column([*DURATIONS, "NA"], NUMBER, ReadOptions(units={"x": "s"})).frame["x"]
    np.testing.assert_allclose(seconds, [*DURATIONS.values(), nan], rtol=1e-12)


@pytest.mark.parametrize("cell", ["P1M", "1M2D", "1 month 2 hours", "00:00:75", "12:30:00 PM"])
def test_what_only_resembles_a_duration_is_refused(read_column, cell):
    with pytest.raises(InputError, match=f"row 2 .*'{cell}'"):
        read_column(["00:45:56", cell], NUMBER, ReadOptions(units={"x": "s"}))


def test_a_unit_needs_its_setting_and_must_convert(read_column):
    with pytest.raises(InputError, match=r"measured in '%', set `data\.units\.x`"):
        read_column(["12%"], NUMBER)
    with pytest.raises(InputError, match=r"row 2 .*'70 °F' cannot be converted to '°C'"):
        read_column(["21 °C", "70 °F"], NUMBER, ReadOptions(units={"x": "°C"}))


@pytest.mark.parametrize("resolution", ["ms", "ns"])
def test_typed_durations(resolution):
    frame = pd.DataFrame({"x": pd.to_timedelta([90, None], unit="s").as_unit(resolution)})
    minutes = table_from_frame(frame, Layout(NUMBER), ReadOptions(units={"x": "min"})).frame["x"]
    np.testing.assert_array_equal(minutes, [1.5, nan])


@pytest.mark.parametrize("cells", [["-999.0", " Offline", "1"], [-999, -999.0, 1], [-999, "offline", 1]])
def test_listed_values_are_missing_but_in_text(cells):
    frame = pd.DataFrame(dict.fromkeys(["x", "up", "y", "kind"], cells))
    layout = Layout({"x": "number", "up": "boolean", "kind": "category"}, label="y")
    table = table_from_frame(frame, layout, ReadOptions(missing_values=("-999", "offline")))
    np.testing.assert_array_equal([table.frame["x"], table.frame["up"], table.labels], [[nan, nan, 1]] * 3)
    assert table.frame["kind"].notna().all()


def test_a_class_that_may_mean_unknown_is_no_anomaly_in_silence(read_column, notices):
    assert read_column(["0", "-999"], label="x", normal=("0",)).labels.tolist() == [0, 1]
    assert "'-999' counts as an anomaly" in notices.text and "data.missing_values" in notices.text


def test_day_and_month_order(read_column):
    for cells in (["01/02/2026"], ["13/02/2026", "02/13/2026"]):
        with pytest.raises(InputError, match=r"data\.day_first"):
            read_column(cells, time="x")
    assert read_column(["01/02/2026"], options=ReadOptions(day_first=True), time="x").times[0].month == 2
    assert read_column(["01/02/2026"], options=ReadOptions(day_first=False), time="x").times[0].month == 1


def test_a_counter_keeps_its_order(read_column):
    assert read_column([0, 1, 2, 10**10, 10**12], time="x").times.diff()[1:].min() > pd.Timedelta(0)


@pytest.mark.parametrize(("cells", "warned"), [(["46032", "46033.5"], True), (["1", "46033"], False)])
def test_a_spreadsheets_day_numbers_are_not_taken_for_a_counter_in_silence(read_column, cells, warned, notices):
    assert read_column(cells, time="x").times.is_monotonic_increasing
    assert ("spreadsheet's dates" in notices.text) == warned
