import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cppcoad.errors import InputError
from data_checks.missingness import mcar_test

KINDS = {"gappy": "number", "x": "number", "noise": "number", "flag": "boolean", "site": "category"}

# The cause to be named, and the rows where the missing rate is raised.
MECHANISMS = {
    "monotone": ("'x'", lambda frame, labels: frame["x"] > 0.5),
    "u-shaped": ("'x'", lambda frame, labels: frame["x"].abs() > 1.2),
    "boolean": ("'flag'", lambda frame, labels: frame["flag"] == 1),
    "category": ("'site'", lambda frame, labels: frame["site"] == "c"),
    "label": ("the label", lambda frame, labels: labels == 1),
}


def complete_rows(rng, rows):
    frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["gappy", "x", "noise"])
    frame["flag"] = (rng.random(rows) < 0.3).astype(float)
    frame["site"] = pd.Series(rng.choice(list("abcde"), rows), dtype="str")
    return frame


def with_gaps(rng, frame, rate):
    return frame.assign(gappy=frame["gappy"].mask(rng.random(len(frame)) < rate))


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("context_count", [1, 40])
def test_names_the_column_and_its_cause_nine_times_in_ten(mechanism, context_count):
    rng = np.random.default_rng(1)
    cause, raised = MECHANISMS[mechanism]
    caught = 0
    for _ in range(20):
        frame = complete_rows(rng, 1000)
        labels = rng.choice([0, 1, np.nan], 1000, p=[0.75, 0.15, 0.1])
        frame = with_gaps(rng, frame, np.where(raised(frame, labels), 0.35, 0.05))
        check = mcar_test(frame, KINDS, rng.integers(context_count, size=1000).astype(str), labels)
        caught += check.columns == ("gappy",) and f"'gappy' depend on {cause}" in check.detail
    assert caught >= 18


def test_catches_dependences_that_cancel_between_contexts():
    rng = np.random.default_rng(2)
    frame, contexts = complete_rows(rng, 1000), np.repeat(["a", "b"], 500)
    frame = with_gaps(rng, frame, np.where((frame["x"] > 0) == (contexts == "a"), 0.4, 0.05))
    assert mcar_test(frame, KINDS, contexts).columns == ("gappy",)


@pytest.mark.parametrize("rare_value", [-np.inf, 1e308])
def test_catches_a_rare_value_in_a_nearly_constant_column(rare_value):
    rng = np.random.default_rng(3)
    frame = complete_rows(rng, 1000).assign(x=np.where(np.arange(1000) < 10, rare_value, 0))
    assert mcar_test(with_gaps(rng, frame, frame["x"] != 0), KINDS, ["a"] * 1000).columns == ("gappy",)


def test_a_large_frame_keeps_its_rare_gaps_and_gives_one_answer():
    rng = np.random.default_rng(4)
    frame = complete_rows(rng, 200_000)
    frame.loc[frame["x"].nlargest(6).index, "gappy"] = np.nan
    contexts = np.full(len(frame), "a")
    check = mcar_test(frame, KINDS, contexts)
    assert check.columns == ("gappy",)
    assert check == mcar_test(frame, KINDS, contexts)


def test_a_wide_frame_with_many_contexts_names_only_the_guilty_column():
    rng = np.random.default_rng(5)
    values = rng.normal(size=(2000, 250))
    absent = rng.random(values.shape) < 0.05
    absent[:, 7] = values[:, 200] > 1
    frame = pd.DataFrame(np.where(absent, np.nan, values)).add_prefix("c")
    check = mcar_test(frame, dict.fromkeys(frame, "number"), rng.integers(50, size=2000).astype(str))
    assert check.columns == ("c7",)
    assert "'c7' depend on 'c200'" in check.detail


def test_row_order_does_not_matter():
    rng = np.random.default_rng(6)
    frame = complete_rows(rng, 500).round(1).assign(context=rng.choice(["a", "b"], 500))
    frame = with_gaps(rng, frame, np.where(frame["x"] > 0, 0.4, 0.1))
    first, second = (mcar_test(f, KINDS, f["context"]).p_value for f in (frame, frame.iloc[::-1]))
    assert first == pytest.approx(second, rel=1e-9)
    assert first < 1e-3


def test_a_column_that_one_context_never_has_is_still_mcar():
    rng = np.random.default_rng(7)
    frame = complete_rows(rng, 500)
    contexts = np.where(frame["x"] > 0, "high", "low")
    assert mcar_test(with_gaps(rng, frame, contexts == "high"), KINDS, contexts).passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contexts": ["a"]}, "one context for each row"),
        ({"labels": [0.0]}, "one label for each row"),
        ({"level": 0}, "level must lie between"),
    ],
)
def test_refuses_arguments_that_do_not_fit(arguments, message):
    frame = complete_rows(np.random.default_rng(8), 2)
    with pytest.raises(InputError, match=message):
        mcar_test(frame, KINDS, **{"contexts": ["a", "a"]} | arguments)


def test_thyroid_lab_results_are_not_mcar():
    path = Path(os.environ.get("CPPCOAD_DATA", "")) / "thyroid" / "thyroidDF.csv"
    if not path.is_file():
        pytest.skip("set CPPCOAD_DATA to a folder that holds thyroid/thyroidDF.csv")
    frame = pd.read_csv(path)
    lab_results = ["TSH", "T3", "TT4", "T4U", "FTI", "TBG"]
    kinds = dict.fromkeys(["age", *lab_results], "number") | {"referral_source": "category"}
    check = mcar_test(frame, kinds, np.where(frame["age"] > 50, "old", "young"), frame["target"] != "-")
    assert set(check.columns) == set(lab_results)
