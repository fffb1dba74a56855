import io

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector

RANDOM = np.random.default_rng(0)
LOAD = RANDOM.normal(50, 10, 300).round(2)


def test_one_dash_among_numbers_is_named():
    text = "sent,load\n" + "".join(f"{'-' if at == 200 else load},{load}\n" for at, load in enumerate(LOAD))
    with pytest.warns(UserWarning, match=r"'sent' is taken as a category.*'-'.*to_numeric"):
        Detector().fit(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (LOAD.astype(str), "its numbers are text"),
        ([f"{load} °C" for load in LOAD], "quantities such as"),
        ([f"2026-01-31 14:{at // 60:02}:{at % 60:02}" for at in range(300)], "holds times"),
        ([f"ticket-{at}" for at in range(300)], "hardly recur"),
        (1_769_869_800 + np.cumsum(LOAD), "a timestamp"),
        (np.cumsum(RANDOM.poisson(30, 300)), "a counter"),
    ],
)
def test_a_doubtful_role_is_named(values, doubt):
    with pytest.warns(UserWarning, match=f"Column 'x'.*{doubt}"):
        Detector().fit(pd.DataFrame({"x": values, "load": LOAD}))


@pytest.mark.filterwarnings("error")
def test_plain_columns_and_declared_categories_raise_no_doubt():
    columns = {"port": ["80", "443", "22"] * 100, "site": ["4G", "5G"] * 150, "code": pd.Categorical(LOAD.astype(str))}
    frame = pd.DataFrame({"load": LOAD, "row": range(300), **columns})
    assert len(Detector(id="row").fit(frame).detect(frame[:1])) == 1
