import numpy as np
import pandas as pd

from cppcoad.rows.neighbours import fill_from_neighbours


def test_only_a_fill_that_is_unlike_the_rows_neighbours_is_replaced(prepared):
    rng = np.random.default_rng(0)
    load = rng.normal(size=1000)
    columns = {"load": load, "square": load**2, "noise": rng.normal(size=1000), "fixed": 0.1}
    nominal = prepared(pd.DataFrame(columns | {"level": np.where(load > 1, "high", "low")}))
    rows = pd.DataFrame(
        {"load": [2, 0.675], "square": np.nan, "noise": np.nan, "fixed": 7, "level": None}, index=[5, 9]
    )
    fills = dict(fill_from_neighbours(nominal.features, rows, nominal))
    assert fills["level"].to_dict() == {5: "high"} and fills["noise"].empty
    assert abs(fills["square"][5] - 4) < 0.5
