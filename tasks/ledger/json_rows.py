"""A table's rows as compact JSON lists: the very text of `json.dumps`, which takes several times as long."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def json_rows(frame: pd.DataFrame) -> list[str]:
    """
    >>> json_rows(pd.DataFrame({"load": [0.5, 2.0, None], "port": ["web", None, "é"]}))
    ['[0.5,"web"]', '[2.0,null]', '[null,"\\\\u00e9"]']
    """
    cells = [_numbers(each.to_numpy()) if each.dtype == np.float64 else _values(each) for _, each in frame.items()]
    return pc.binary_join_element_wise("[", pc.binary_join_element_wise(*cells, ","), "]", "").to_pylist()


def _numbers(values: np.ndarray) -> pa.Array:
    """Arrow finds the same digits as Python. It leaves out `.0`, and turns to exponents at other sizes."""
    text, size = pa.array(values).cast(pa.string()), np.abs(values)
    plain = (size == 0) | ((size >= 1e-4) & (size < 1e10))
    if (whole := plain & (values == np.floor(values))).any():
        text = pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)
    return text if plain.all() else pc.replace_with_mask(text, pa.array(~plain), _values(values[~plain]))


def _values(column: Any) -> pa.Array:
    codes, distinct = pd.factorize(column)
    # A missing value has the code -1.
    texts = pa.array([*map(json.dumps, distinct.tolist()), "null"], pa.string())
    return texts.take(np.where(codes < 0, len(distinct), codes))
