import json

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tasks.ledger.pool import json_rows


def by_json(frame):
    return [json.dumps(row, separators=(",", ":")) for row in frame.to_numpy(dtype=object, na_value=None).tolist()]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.tuples(st.floats(), st.integers(-(10**17), 10**17), st.none() | st.text()), max_size=20))
def test_any_cells_get_the_text_of_json_dumps(rows):
    frame = pd.DataFrame(rows, columns=["real", "whole", "text"]).astype({"real": float, "whole": float, "text": "str"})
    assert json_rows(frame) == by_json(frame)


def test_numbers_of_every_size_and_at_each_border_get_its_digits():
    rng, powers = np.random.default_rng(0), 10.0 ** np.arange(-8, 20)
    scattered = rng.normal(size=30_000) * rng.choice(powers, 30_000)
    borders = [powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf), [0.0, -0.0, np.inf, np.nan]]
    frame = pd.DataFrame({"x": np.concatenate([scattered, scattered.round(2), *borders])})
    assert json_rows(frame) == by_json(frame)
